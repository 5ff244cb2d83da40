import { GestaltError, hasCode } from "../../sdk/errors.js";
import type { UserConnection } from "../../sdk/gen/gestalt/ext/v1/workspace_pb.js";
import type { PreparedPlugin } from "../artifacts/index.js";
import type { CredentialSource } from "../connections/credential.js";
import { type Caller, permitsOf } from "../identity/caller.js";
import { covers } from "../identity/permits.js";

export interface SecretSource {
  readonly connection?: UserConnection | undefined;
  readonly operator?: string | undefined;
}

/** Finds the secrets that an agent provider asks for. Of a caller's, it gives only those meant for agents. */
export class Secrets {
  readonly #plugins: ReadonlyMap<string, PreparedPlugin>;
  readonly #credentials: CredentialSource;

  constructor(plugins: readonly PreparedPlugin[], credentials: CredentialSource) {
    this.#plugins = new Map(plugins.map((plugin) => [plugin.entry.name, plugin]));
    this.#credentials = credentials;
  }

  async find(caller: Caller, { connection, operator }: SecretSource = {}) {
    return (connection && (await this.#own(caller, connection))) || operator || undefined;
  }

  async #own(caller: Caller, { plugin, name }: UserConnection): Promise<string | undefined> {
    const prepared = this.#plugins.get(plugin);
    if (!prepared) return undefined;
    const { entry, spec } = prepared;
    if (!("firstParty" in entry.source && /(^|\/)models$/.test(entry.source.firstParty))) {
      throw new GestaltError(
        "permission_denied",
        `an agent may not use the connections of plugin "${plugin}", only those of one with "source: models"`,
      );
    }
    const connection = name || spec.defaultConnection || "";
    if (spec.connections.get(connection)?.mode !== "user") return undefined;
    const permits = permitsOf(caller);
    if (permits && !covers(permits, { plugin })) return undefined;
    try {
      return (await this.#credentials.resolve(caller, plugin, { connection })).token;
    } catch (error) {
      if (hasCode(error, "not_connected")) return undefined;
      throw error;
    }
  }
}
