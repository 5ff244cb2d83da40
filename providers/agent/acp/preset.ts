/** What is known of one coding agent. The config's `agents.<name>` has the same fields. */
export interface Preset {
  readonly displayName: string;
  /** The program, which speaks ACP on its standard input and output. */
  readonly command: string;
  readonly args: readonly string[];
  readonly installHint: string;
  /** The ways in which it can be paid for. The first that the caller or the operator has is used. */
  readonly credentials: readonly Credential[];
  /** What it must reach itself, beside what goes through the daemon. */
  readonly allowedHosts?: readonly string[];
  readonly env?: Templates;
  /** By path under its home. */
  readonly files?: Templates;
}

/**
 * Texts in which `{baseUrl}` and `{key}` stand for a model API as the sandbox sees it, and `{model}`,
 * `{home}` and `{workdir}` for the turn's. In a file or a variable that is JSON, they are escaped.
 */
export type Templates = Readonly<Record<string, string>>;

export type Credential = {
  /** Names the operator's secret in the config, and the caller's connection. */
  readonly name: string;
  readonly allowedHosts?: readonly string[];
  readonly args?: readonly string[];
  readonly env?: Templates;
  readonly files?: Templates;
  readonly defaultModel?: string;
  /** The id to give ACP's `authenticate`, for an agent that needs that call. */
  readonly authMethod?: string;
} & (
  | { /** The daemon adds the key, and the sandbox never holds it. */ readonly api: Api }
  | { /** The sandbox gets the secret in this variable. */ readonly variable: string }
  | { /** The sandbox gets it as this file under its home. */ readonly file: string }
);

export interface Api {
  readonly baseUrl: string;
  readonly header: string;
  readonly prefix?: string;
}
