export type Options = Readonly<Record<string, unknown>>;

/** Mirrors config.schema.json. */
export interface Config {
  readonly vendor: string;
  readonly package?: string;
  readonly export?: string;
  readonly options?: Options;
  readonly createOptions?: Options;
  readonly callerConnection?: string;
  readonly keyOptions?: readonly string[];
  readonly lifetimeSeconds?: number;
  readonly home?: string;
  readonly snapshots?: boolean;
  readonly ports?: boolean;
  readonly commands?: "streamed" | "buffered";
}

/** Left to themselves, several vendors end a sandbox after five minutes. */
export const lifetimeMsOf = ({ lifetimeSeconds }: Config, usualSeconds = 3600) =>
  (lifetimeSeconds ?? usualSeconds) * 1000;

export function textIn(options: Options, name: string): string | undefined {
  const value = options[name];
  return typeof value === "string" && value !== "" ? value : undefined;
}
