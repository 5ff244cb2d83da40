import type { Subject } from "../../sdk/plugin/subject.js";
import type { Provenance } from "../telemetry/index.js";

/** What one call presents to an upstream. */
export interface UpstreamCredential {
  readonly mode: "none" | "user" | "platform";
  /** Each is empty where there is none. */
  readonly connection: string;
  readonly instance: string;
  readonly token: string;
  /** To add to a request. */
  readonly headers: Readonly<Record<string, string>>;
  readonly query: Readonly<Record<string, string>>;
  /** The connection's params, for `{name}` in a URL. */
  readonly params: Readonly<Record<string, string>>;
  /** Every spelling of it that must stay out of errors. */
  readonly secrets: readonly string[];
  /** Names the upstream account, for caches. A refresh keeps it, and connecting again changes it. */
  readonly key: string;
  /**
   * For a reply of 401: gives a refreshed credential to try once more with, or undefined if this kind
   * cannot be refreshed. It fails with `reconnect_required` for one that is dead.
   */
  renew(): Promise<UpstreamCredential | undefined>;
}

/** Which of a caller's credentials to use. */
export interface Choice {
  readonly connection?: string | undefined;
  readonly instance?: string | undefined;
  /**
   * The connections that the manifest gives the operation, with undefined for the default. Any other
   * platform connection is refused: the operator's credential is for the operations that have it.
   */
  readonly offered?: readonly (string | undefined)[] | undefined;
  /** Uses no credential at all, as a webhook may. */
  readonly withoutCredential?: boolean | undefined;
  /** For a listing, and never for a call: among several instances, the first by name will do. */
  readonly anyInstance?: boolean | undefined;
}

export interface CredentialSource {
  /**
   * Without a connection it takes the plugin's default. It fails with `not_connected`,
   * `reconnect_required`, `failed_precondition` among several instances, and `invalid_argument` for a
   * choice that the plugin lacks. Where nothing is stored, there is nothing to wait for.
   */
  resolve(
    caller: Provenance & { readonly subject: Subject },
    plugin: string,
    choice: Choice,
  ): UpstreamCredential | Promise<UpstreamCredential>;
}

export const NO_CREDENTIAL: UpstreamCredential = {
  ...{ mode: "none", connection: "", instance: "", token: "", key: "" },
  ...{ headers: {}, query: {}, params: {}, secrets: [] },
  renew: async () => undefined,
};
