import { GestaltError } from "../../sdk/errors.js";
import { SandboxCredentials } from "../../sdk/gen/gestalt/ext/v1/sandbox_pb.js";
import { type Implementation, implement } from "../../sdk/rpc/index.js";
import type { PluginSpec } from "../artifacts/index.js";
import type { CredentialSource } from "../connections/credential.js";
import type { HostedProvider } from "../host/index.js";
import { type Caller, permitsOf } from "../identity/caller.js";
import { covers } from "../identity/permits.js";
import type { SandboxRecords } from "../store/index.js";
import { hasEnded } from "../store/sandbox-records.js";
import { bySystem } from "./context.js";
import { markOf } from "./ids.js";
import type { RuntimeProvider } from "./runtimes.js";

interface Source {
  readonly plugin: string;
  readonly connection: string;
}

/**
 * For runtimes that run on each caller's own key. The operator names the connection and a record names
 * the owner, so a provider can choose neither.
 */
export class OwnerKeys {
  /** Every runtime, with those that need a caller's key marked so. */
  readonly runtimes: readonly RuntimeProvider[];
  readonly #services = new Map<string, Implementation>();
  readonly #credentials: CredentialSource;
  readonly #records: SandboxRecords;

  constructor(
    hosted: readonly HostedProvider[],
    specs: ReadonlyMap<string, PluginSpec>,
    credentials: CredentialSource,
    records: SandboxRecords,
  ) {
    this.#credentials = credentials;
    this.#records = records;
    this.runtimes = hosted.map((runtime) => {
      const { name, config } = runtime.provider.entry;
      if (typeof config.callerConnection !== "string") return runtime;
      const source = sourceOf(name, config.callerConnection, specs);
      const get = ({ id }: { id: string }) => this.#keyOf(runtime, source, id);
      this.#services.set(name, implement(SandboxCredentials, { get }));
      const admit = (caller: Caller) => this.#admit(caller, name, source);
      return { ...runtime, isPersonal: true, admit };
    });
  }

  serviceFor(runtime: string): Implementation | undefined {
    return this.#services.get(runtime);
  }

  async #admit(caller: Caller, runtime: string, { plugin, connection }: Source): Promise<void> {
    const permits = permitsOf(caller);
    if (permits && !covers(permits, { plugin })) {
      throw new GestaltError(
        "permission_denied",
        `runtime "${runtime}" uses your connection to plugin "${plugin}", which this token does not cover`,
      );
    }
    await this.#credentials.resolve(caller, plugin, { connection });
  }

  async #keyOf(runtime: HostedProvider, { plugin, connection }: Source, id: string) {
    const { name } = runtime.provider.entry;
    const held = await this.#held(id);
    if (held?.provider !== name) {
      throw new GestaltError(
        "failed_precondition",
        `runtime "${name}" runs on each caller's own key, and nobody owns ${JSON.stringify(id.slice(0, 100))} there`,
      );
    }
    const [kind = ""] = held.owner.split(":");
    const subject = { id: held.owner, kind, displayName: "", authSource: "system" };
    const from = { ...bySystem(), subject };
    const { token, secrets } = await this.#credentials.resolve(from, plugin, { connection });
    runtime.conceal([token, ...secrets]);
    return { token };
  }

  async #held(id: string) {
    if (markOf("snapshot", id)) return this.#records.snapshots.get(id);
    const record = markOf("sandbox", id) ? await this.#records.get(id) : undefined;
    return record && (!hasEnded(record) || record.step) ? record : undefined;
  }
}

function sourceOf(runtime: string, given: string, specs: ReadonlyMap<string, PluginSpec>): Source {
  const [plugin = "", named] = given.split("/");
  const spec = specs.get(plugin);
  const connection = named ?? spec?.defaultConnection ?? "";
  if (spec?.connections.get(connection)?.mode === "user") return { plugin, connection };
  throw new GestaltError(
    "invalid_argument",
    `runtime.providers.${runtime}.config.callerConnection: ${JSON.stringify(given)} is not a plugin, or plugin/connection, whose connection has mode user`,
  );
}
