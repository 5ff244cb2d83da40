import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { PluginInvoker } from "../../sdk/gen/gestalt/provider/v1/plugin_pb.js";
import { RELAY_TOKEN_HEADER } from "../../sdk/provider/host-channel.js";
import { createChannel, createClient } from "../../sdk/rpc/index.js";
import { crash } from "../support/crashes.js";
import { daemonForTest, sharedDaemon } from "../support/daemon.js";
import {
  allReady,
  describeHosted,
  FOLDER_RUNTIME,
  hostedIn,
  REMOTE_RUNTIME,
  sessionsOf,
} from "../support/hosted.js";
import { send } from "../support/http.js";
import { countTo, eventOf, finishTurn, keptText, startTurn } from "../support/turns.js";

const RUNTIMES = { folders: { source: "./folders" }, remote: { source: "./remote" } };
const sources = { ...FOLDER_RUNTIME, ...REMOTE_RUNTIME };
const SECRET = "correct-horse-battery";

describeHosted(
  "the agent API, with the agent behind the relay",
  {
    sources,
    layer: {
      server: { runtime: { relay: { port: 0 } } },
      runtime: { providers: RUNTIMES },
      providers: { authorization: null, agent: { simple: hostedIn("remote") } },
      plugins: { notes: hostedIn("folders") },
    },
    expected: { remote: ["simple"], folders: ["notes"] },
  },
  () => import("./agent-api.test.js"),
);

describe("hosted providers", () => {
  const daemon = sharedDaemon({
    sources: { ...sources, moody: "plugin:test/fixtures/moody-plugin.ts" },
    overlay: {
      server: {
        runtime: { defaultHostedProvider: "folders", relay: { port: 0 } },
        limits: { healthCheckInterval: "200ms" },
      },
      runtime: {
        providers: {
          ...RUNTIMES,
          remote: { source: "./remote", config: { egressMode: "HOSTNAME" } },
          here: { driver: "local" },
        },
      },
      providers: { cache: null, authorization: null, agent: { simple: hostedIn("folders") } },
      plugins: {
        httpbin: null,
        notes: { cache: [], ...hostedIn("here") },
        moody: { source: "./moody", env: { API_KEY: SECRET }, execution: { mode: "hosted" } },
        far: {
          source: "./moody",
          egress: { allowedHosts: ["api.example.com"] },
          ...hostedIn("remote", { template: "small", metadata: { owner: "support" } }),
        },
      },
    },
  });
  beforeAll(() => allReady(daemon));
  const runtimes = () => daemon.client.admin.runtimes;
  const call = (path: string) => send(daemon, `/api/v1/${path}`, { body: {} });
  const statesOf = async (runtime: string, name: string) =>
    (await sessionsOf(daemon, runtime, name)).map(({ state }) => state);
  const sandboxes = () => readdirSync(join(daemon.home, ".gestaltd/runtimes/folders/sandboxes"));

  test("each runtime is listed with what it advertises, and what the daemon makes of that", async () => {
    const direct = { canHostPlugins: true, hostServiceAccess: "direct", egressMode: "none" };
    const { items } = await runtimes().list();
    expect(Object.fromEntries(items.map(({ name, ...rest }) => [name, rest]))).toMatchObject({
      here: { driver: "local", default: false, loaded: true, sessionCount: 1 },
      folders: {
        default: true,
        sessionCount: 2,
        profile: { advertised: direct, effective: direct },
      },
      remote: {
        driver: "provider",
        profile: {
          advertised: { hostServiceAccess: "none", egressMode: "hostname" },
          effective: { hostServiceAccess: "relay", egressMode: "hostname" },
        },
      },
    });
    await expect(runtimes().sessions("other")).rejects.toMatchObject({ status: 404 });
    await expect(runtimes().logs("here", "other")).rejects.toMatchObject({ status: 404 });
  });

  test("driver: local is a child process with its host services", async () => {
    await send(daemon, "/api/v1/notes/add", { body: { text: "milk" } });
    expect((await call("notes/list")).json).toMatchObject({ notes: [{ text: "milk" }] });
    await crash(daemon, "notes");
    expect(await sessionsOf(daemon, "here", "notes")).toMatchObject([
      { state: "running" },
      { state: "failed", reason: "it was killed by SIGKILL" },
    ]);
  });

  test("a provider gets its entry's variables, and no pid of the daemon's", async () => {
    const { json: env } = await call("moody/environment");
    expect(env).toMatchObject({ API_KEY: SECRET, PWD: join(daemon.home, "moody") });
    expect(env).not.toHaveProperty("GESTALT_PLUGIN_PARENT_PID");
    expect(env).not.toHaveProperty("GESTALT_STATE_DIR");
    expect(existsSync(env.GESTALT_PLUGIN_SOCKET), "its socket is left in its reach").toBe(false);
  });

  test("one that dies is replaced, and its session keeps its output and its exit code", async () => {
    await call("moody/print");
    expect((await call("moody/die")).status).toBe(503);
    await expect.poll(async () => (await call("moody/mirror")).status).toBe(200);
    const [, dead] = await sessionsOf(daemon, "folders", "moody");
    expect(dead).toMatchObject({ state: "failed", reason: expect.stringContaining("exit code 7") });
    const line = { stream: "stdout", text: "a line from the plugin" };
    expect((await runtimes().logs("folders", dead.id)).items).toMatchObject([line]);
    expect(daemon.logs()).toContainEqual(
      expect.objectContaining({ provider: "moody", msg: line.text }),
    );
    expect(sandboxes()).not.toContain(dead.id);
  });

  test("another vendor's runtime is told the settings and the policy, and tokens stay out of logs", async () => {
    const [session] = await sessionsOf(daemon, "remote", "far");
    expect(session.metadata).toEqual({ owner: "support", template: "small" });
    const [said] = (await runtimes().logs("remote", session.id)).items;
    expect(said.stream).toBe("runtime");
    expect(JSON.parse(said.text)).toMatchObject({
      allowedHosts: ["api.example.com", "127.0.0.1"],
      defaultAction: "deny",
      env: { GESTALT_INDEXEDDB_SOCKET_TOKEN: "[redacted]" },
    });
    expect(JSON.stringify(daemon.logs())).not.toContain("gst_relay_");
  });

  test("a relay token ends with its session", async () => {
    const { json: env } = await call("far/environment");
    const metadata = { [RELAY_TOKEN_HEADER]: env.GESTALT_PLUGIN_INVOKER_SOCKET_TOKEN };
    const channel = createChannel(env.GESTALT_PLUGIN_INVOKER_SOCKET, { metadata });
    const invoke = () => createClient(PluginInvoker, channel).invoke({});
    await expect(invoke()).rejects.toThrow(/invocation token/);
    await call("far/die");
    await expect.poll(() => statesOf("remote", "far")).toEqual(["running", "failed"]);
    await expect(invoke()).rejects.toThrow(/its session has ended/);
    channel.close();
  });

  test("they come back after SIGKILL of their runtime, and its strays are removed", async () => {
    const before = sandboxes();
    const { id } = await startTurn(daemon, "scenario:stream 20 50");
    await eventOf(daemon, id, "assistant.delta");
    await crash(daemon, "folders");
    expect(keptText((await finishTurn(daemon, id)).events)).toBe(countTo(20));
    await expect.poll(async () => (await call("moody/mirror")).status).toBe(200);
    await expect.poll(() => sandboxes().filter((one) => before.includes(one))).toEqual([]);
    expect(sandboxes()).toHaveLength(2);
  });

  test("they stop before their runtime, and a call in progress ends first", async () => {
    const waiting = send(daemon, "/api/v1/moody/wait?ms=300");
    await expect.poll(() => daemon.logs().map(({ msg }) => msg)).toContain("waiting");
    await daemon.stop();
    expect((await waiting).json).toEqual({ ms: 300 });
    expect(daemon.exitCode).toBe(0);
    expect(sandboxes()).toEqual([]);
  });
});

test("a plugin that its runtime cannot host stops the daemon's start", async () => {
  const daemon = daemonForTest({
    sources: REMOTE_RUNTIME,
    overlay: {
      runtime: { providers: { remote: RUNTIMES.remote } },
      providers: { cache: null, authorization: null, agent: null },
      plugins: { httpbin: null, notes: { cache: [], ...hostedIn("remote") } },
    },
  });
  await expect(daemon.start()).rejects.toThrow(
    `plugin "notes" cannot be hosted: runtime provider "remote" cannot reach the daemon's sockets, and there is no relay; set server.runtime.relay.port`,
  );
  expect(daemon.exitCode).toBe(1);
});
