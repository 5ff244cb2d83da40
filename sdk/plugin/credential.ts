/** What the daemon holds for a plugin's upstream service. An OAuth token has been refreshed. */
export interface UpstreamCredential {
  readonly token: string;
  /** The connection's params, with those that `postConnect` added. */
  readonly params: Readonly<Record<string, string>>;
  /** `user` is the caller's own, and `platform` the operator's, which all callers share. */
  readonly mode: "user" | "platform";
  readonly connection: string;
  readonly instance: string;
}
