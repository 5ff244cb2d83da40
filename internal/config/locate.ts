import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import type { Environment } from "./types.js";

export interface ConfigLookup {
  /** The values of `--config`, in order. */
  readonly flags: readonly string[];
  readonly env: Environment;
  readonly cwd: string;
  readonly home: string;
}

export function homeConfigPath(home: string): string {
  return join(home, ".gestaltd", "config.yaml");
}

/**
 * The files to load, or none. A file that was asked for by name is returned even if it is missing,
 * so that a typo gives an error and never starts another deployment.
 */
export function locateConfig({ flags, env, cwd, home }: ConfigLookup): string[] {
  if (flags.length > 0) return flags.map((flag) => resolve(cwd, flag));
  if (env.GESTALT_CONFIG) return [resolve(cwd, env.GESTALT_CONFIG)];
  const found = [resolve(cwd, "config.yaml"), homeConfigPath(home)].find(existsSync);
  return found ? [found] : [];
}
