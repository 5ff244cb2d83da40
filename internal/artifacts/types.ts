import type { JsonValue } from "../../sdk/json.js";
import type { Config, ProviderEntry } from "../config/types.js";

/** All that the daemon needs to start: a valid config, and a way to run each of its providers. */
export interface Deployment {
  readonly config: Config;
  readonly providers: readonly PreparedProvider[];
  /** The merged config in the shape of a file, with its defaults and without its secrets. */
  readonly redacted: JsonValue;
}

export interface PreparedProvider {
  readonly entry: ProviderEntry;
  /** The manifest's folder. */
  readonly directory: string;
  readonly version: string;
  /** From the entry, or else the manifest. */
  readonly displayName: string | undefined;
  readonly description: string | undefined;
  readonly iconSvg: string | undefined;
  /** Plugins that must be ready before this one is configured. */
  readonly requires: readonly string[];
  readonly program: Program;
}

/** Paths are absolute. */
export type Program =
  | { readonly type: "executable"; readonly path: string; readonly args: readonly string[] }
  | { readonly type: "source"; readonly path: string; readonly exportName: string | undefined };
