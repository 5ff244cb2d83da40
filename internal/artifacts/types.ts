import type { JsonValue } from "../../sdk/json.js";
import type { AllowedOperations, Config, ProviderEntry } from "../config/types.js";
import type { Mount } from "./mounts.js";
import type { PluginSpec } from "./spec/types.js";

/** All that the daemon needs to start: a valid config, and a way to run each of its providers. */
export interface Deployment {
  readonly config: Config;
  /** Every entry that has a program. */
  readonly providers: readonly PreparedProvider[];
  /** Every plugin, whether or not it has one. */
  readonly plugins: readonly PreparedPlugin[];
  /** Every bundle of web pages that is served, that of /admin too. */
  readonly mounts: readonly Mount[];
  /** What is wrong, and yet stops nothing. */
  readonly warnings: readonly string[];
  /** The merged config in the shape of a file, with its defaults and without its secrets. */
  readonly redacted: JsonValue;
  /** Releases that were left out because they are not prepared, which happens only offline. */
  readonly unchecked: readonly string[];
  /** The URL of each remote document that is pinned, without its query. */
  readonly documents: readonly string[];
}

/**
 * What may be done to get the releases that a config names.
 *
 * - `offline` uses what is prepared, and writes nothing.
 * - `locked` fetches what the lockfile pins, and refuses any other source.
 * - `missing` also pins sources that are new or changed.
 * - `init` also restores damaged files, and drops the pins that the config no longer needs.
 * - `update` also resolves every source anew.
 */
export type ArtifactMode = "offline" | "locked" | "missing" | "init" | "update";

export interface ArtifactOptions {
  /** The default is `missing`. */
  readonly mode?: ArtifactMode | undefined;
  readonly lockfile?: string | undefined;
  /** Takes the place of `server.artifactsDir`. */
  readonly artifactsDir?: string | undefined;
  readonly progress?: Progress | undefined;
}

export interface Progress {
  readonly step: (message: string) => void;
  /** How far the download of the latest step is. */
  readonly bytes: (received: number, total: number | undefined) => void;
}

interface Prepared {
  readonly entry: ProviderEntry;
  /** The manifest's folder. */
  readonly directory: string;
  readonly version: string;
  /** From the entry, or else the manifest. */
  readonly displayName: string | undefined;
  readonly description: string | undefined;
  readonly iconSvg: string | undefined;
}

export interface PreparedProvider extends Prepared {
  /** Plugins that must be ready before this one is configured. */
  readonly requires: readonly string[];
  readonly program: Program;
}

export interface PreparedPlugin extends Prepared {
  /** The manifest's. The entry's applies to what this leaves. */
  readonly allowedOperations: AllowedOperations | undefined;
  readonly spec: PluginSpec;
}

/** Paths are absolute. */
export type Program =
  | { readonly type: "executable"; readonly path: string; readonly args: readonly string[] }
  | { readonly type: "source"; readonly path: string; readonly exportName: string | undefined };
