import { homedir } from "node:os";
import { locateConfig } from "../../internal/config/index.js";
import { GestaltError } from "../../sdk/errors.js";

/** The config files of a command that, unlike `serve`, writes no default one. */
export function existingConfig(flags: readonly string[]): string[] {
  const files = locateConfig({ flags, env: process.env, cwd: process.cwd(), home: homedir() });
  if (files.length > 0) return files;
  throw new GestaltError(
    "not_configured",
    'no config found in GESTALT_CONFIG, ./config.yaml or ~/.gestaltd/config.yaml; pass --config, or run "gestaltd serve" to write a default one',
  );
}
