import { existsSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { expect, onTestFinished } from "vitest";
import { createAccess } from "../../internal/access/index.js";
import type { RoutingSettings, SandboxConfig } from "../../internal/config/runtime.js";
import { type Caller, LOCAL_USER } from "../../internal/identity/caller.js";
import { createIdentity } from "../../internal/identity/index.js";
import { deriveKeys } from "../../internal/identity/keys.js";
import { PluginRegistry } from "../../internal/plugins/index.js";
import { createSandboxes, type Sandboxes, sandboxPlugin } from "../../internal/sandboxes/index.js";
import type { RuntimeProvider } from "../../internal/sandboxes/runtimes.js";
import { Store } from "../../internal/store/index.js";
import { type AuditRecord, createTelemetry, silenced } from "../../internal/telemetry/index.js";
import { GestaltError } from "../../sdk/errors.js";
import { IndexedDB } from "../../sdk/indexeddb/index.js";
import type { JsonObject } from "../../sdk/json.js";
import type { Channel } from "../../sdk/rpc/index.js";
import { startProvider } from "../../sdk/testing/index.js";
import { memoryStorage } from "../../sdk/testing/memory-storage.js";
import folderRuntime from "../fixtures/folder-runtime.js";
import { load } from "./config-fixture.js";
import { scratchFolder } from "./scratch-folder.js";

export const callerOf = (id: string, more: Partial<Caller> = {}): Caller => ({
  ...{ requestId: "test", source: "http", depth: 0, subject: { ...LOCAL_USER, id } },
  ...more,
});
export const ada = callerOf("user:ada");
export const eve = callerOf("user:eve");

export const refused = (promise: Promise<unknown>, code: string, message: RegExp = /./) =>
  expect(promise).rejects.toMatchObject({ code, message: expect.stringMatching(message) });

export const write = (at: Sandboxes, id: string, path: string, content: string | Uint8Array) =>
  at.writeFile(ada, id, { path }, Readable.from([Buffer.from(content)]));
export const read = async (at: Sandboxes, id: string, path: string) =>
  (await buffer(await at.readFile(ada, id, { path }))).toString();

export interface ReplicaOptions {
  readonly config?: Partial<SandboxConfig>;
  /** The runtime entry's `egress.allowedHosts`. */
  readonly ceiling?: readonly string[];
  /** Its own runtime and state folder, from `machine`. */
  readonly machine?: { readonly directory: string; readonly channel: Channel };
  readonly database?: Channel;
  /** In place of the folders. */
  readonly runtimes?: readonly RuntimeProvider[];
  readonly routing?: ReadonlyMap<string, RoutingSettings>;
  /** The daemon has no runtime. */
  readonly bare?: boolean;
  /** Runs before and after each unary call to the database or the runtime, and may throw or wait. */
  readonly onCall?: (method: string, moment: "before" | "after") => unknown;
}

/** The sandbox service in this process, over folders and a database in memory, for the current test. */
export async function sandboxRig(runtimeConfig: JsonObject = {}) {
  const directory = scratchFolder();
  const [runtime, database, { config }] = await Promise.all([
    startProvider(folderRuntime, { directory, ...runtimeConfig }),
    newDatabase(),
    load(""),
  ]);
  onTestFinished(runtime.close);
  const audits: AuditRecord[] = [];
  const keys = deriveKeys("0".repeat(64), []);

  /** A daemon's service, not yet started. */
  function replica(options: ReplicaOptions = {}) {
    const { ceiling, bare, onCall, machine = { directory, channel: runtime.channel } } = options;
    const watched = (channel: Channel): Channel => ({
      async unary(method, request, callOptions) {
        await onCall?.(method.descriptor.name, "before");
        const response = await channel.unary(method, request, callOptions);
        await onCall?.(method.descriptor.name, "after");
        return response;
      },
      stream: (...call) => channel.stream(...call),
      close() {},
    });
    const telemetry = createTelemetry(silenced(config));
    telemetry.onAudit((record) => audits.push(record));
    const server = {
      ...config.server,
      runtime: { ...config.server.runtime, routing: options.routing ?? new Map() },
      sandboxes: { ...config.server.sandboxes, ...options.config },
    };
    const store = new Store(new IndexedDB(watched(options.database ?? database.channel)));
    const shared = { config: server, store, keys, telemetry, hosted: [] };
    const plugins = new PluginRegistry();
    const { users } = createIdentity(shared);
    const entry = { name: "folders", isDefault: true, egress: { allowedHosts: ceiling } };
    const hosted = { provider: { entry }, channel: watched(machine.channel), conceal() {} };
    const sandboxes = createSandboxes({
      ...shared,
      stateFolder: machine.directory,
      hosted: bare ? [] : (options.runtimes ?? [hosted]),
      access: createAccess({ ...shared, users, plugins, audit: telemetry.audit }),
      async sessionState(_caller, id) {
        const session = await store.sessions.byObjectId(id);
        if (session) return session.state;
        throw new GestaltError("not_found", `there is no session "${id}"`);
      },
    });
    const plugin = sandboxPlugin(sandboxes, async (token) => `http://${token}.test/`);
    plugins.add(plugin);
    onTestFinished(sandboxes.stop);
    return { ...sandboxes, plugin };
  }

  /** Another machine, whose runtime holds nothing of the first's unless it is shared. */
  async function machine({ sharesRuntime = false } = {}) {
    const own = scratchFolder();
    if (sharesRuntime) return { directory: own, channel: runtime.channel };
    const { channel, close } = await startProvider(folderRuntime, {
      directory: own,
      ...runtimeConfig,
    });
    onTestFinished(close);
    return { directory: own, channel };
  }

  function started(options?: ReplicaOptions) {
    const sandboxes = replica(options);
    sandboxes.start();
    return sandboxes;
  }

  const { store } = database;
  return {
    ...{ directory, store, audits, replica, started, machine },
    held: (kind: "sandboxes" | "snapshots") => readdirSync(join(directory, kind)).sort(),
    isSuspended: (id: string) => existsSync(join(directory, "sandboxes", id, "suspended")),
    fault: (method: string, fault: string) =>
      writeFileSync(join(directory, "faults", method), fault),
    putSession: (id: string, state: "active" | "archived") =>
      store.sessions.put({ id, objectId: id, provider: "simple", owner: ada.subject.id, state }),
  };
}

export async function newDatabase() {
  const { channel, close } = await startProvider(memoryStorage);
  onTestFinished(close);
  const store = new Store(new IndexedDB(channel));
  await store.prepare();
  return { channel, store };
}
