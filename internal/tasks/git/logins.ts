import { GestaltError, hasCode } from "../../../sdk/errors.js";
import type { Catalogs } from "../../access/index.js";
import { type GitCredential, type TasksConfig, TOKEN_USERNAME } from "../../config/tasks.js";
import type { CredentialSource, UpstreamCredential } from "../../connections/credential.js";
import { basicOf, spellingsOf } from "../../connections/presentation.js";
import { type Caller, checkPermitted, permitsOf } from "../../identity/caller.js";
import type { GitHub } from "./github.js";

export type Purpose = "fetch" | "push";

export interface Login {
  readonly header: string;
  readonly secrets: readonly string[];
  /** After the remote has refused it. Undefined if there is no newer one. */
  renew(): Promise<Login | undefined>;
}

export interface LoginsParts {
  readonly config: TasksConfig;
  readonly catalogs: Catalogs;
  readonly credentials: CredentialSource;
  readonly github: GitHub;
}

const LACKS = [
  "not_configured",
  "not_connected",
  "reconnect_required",
  "permission_denied",
  "failed_precondition",
] as const;

/** Chooses what a caller presents to a git server. */
export class Logins {
  readonly #parts: LoginsParts;

  constructor(parts: LoginsParts) {
    this.#parts = parts;
  }

  /** Without a login it gives the reason, which matters only if the remote asks for one. */
  async find(caller: Caller, url: string, purpose: Purpose): Promise<Login | GestaltError> {
    try {
      return await this.#login(caller, this.#sourceOf(url), purpose);
    } catch (error) {
      if (error instanceof GestaltError && hasCode(error, ...LACKS)) return error;
      throw error;
    }
  }

  #sourceOf(url: string): GitCredential {
    const { config, github } = this.#parts;
    const covers = (base: string) => url === `${base}.git` || `${url}/`.startsWith(`${base}/`);
    const [closest] = config.credentials
      .filter((one) => covers(one.url))
      .sort((a, b) => b.url.length - a.url.length);
    if (closest) return closest;
    if (!covers(config.github.url))
      throw new GestaltError("not_configured", "server.tasks.credentials has no entry for it");
    github.checkSite();
    return { ...config.github, username: TOKEN_USERNAME, connection: undefined };
  }

  async #login(caller: Caller, source: GitCredential, purpose: Purpose): Promise<Login> {
    if ("token" in source) {
      if (permitsOf(caller))
        throw new GestaltError("permission_denied", "the operator's is not for narrowed tokens");
      const { token } = source;
      return loginOf(source, {
        token,
        secrets: spellingsOf([token]),
        renew: async () => undefined,
      });
    }
    const { plugin, connection } = source;
    // Git is none of the plugin's operations, and a push can do more than any of them.
    checkPermitted(caller, { plugin });
    const view = await this.#parts.catalogs.viewOfPlugin(caller, plugin);
    const usable = view.operations();
    const all = [...(view.catalog?.values() ?? [])];
    if (purpose === "push" || usable.length === 0) for (const one of all) view.admit(one);
    const choice = { connection, offered: [connection] };
    const credential = await this.#parts.credentials.resolve(caller, plugin, choice);
    if (credential.token) return loginOf(source, credential);
    throw new GestaltError("not_configured", `the connection of plugin "${plugin}" has no token`);
  }
}

function loginOf(
  source: GitCredential,
  credential: Pick<UpstreamCredential, "token" | "secrets" | "renew">,
): Login {
  const basic = basicOf(source.username, credential.token);
  return {
    header: `Authorization: Basic ${basic}`,
    secrets: [...credential.secrets, basic],
    async renew() {
      const renewed = await credential.renew();
      return renewed && loginOf(source, renewed);
    },
  };
}
