import { homedir } from "node:os";
import type { ArtifactMode, Deployment } from "../../internal/artifacts/index.js";
import { locateConfig } from "../../internal/config/index.js";
import { loadWithSecrets } from "../../internal/daemon/load.js";
import { GestaltError } from "../../sdk/errors.js";
import { terminalProgress } from "./progress.js";

/** The flags of every command that reads a deployment. */
export interface DeploymentFlags {
  readonly config: string[];
  readonly lockfile?: string;
  readonly artifactsDir?: string;
}

export function findConfig({ config }: DeploymentFlags): string[] {
  return locateConfig({ flags: config, env: process.env, cwd: process.cwd(), home: homedir() });
}

export function requireConfig(flags: DeploymentFlags): string[] {
  const files = findConfig(flags);
  if (files.length > 0) return files;
  throw new GestaltError(
    "not_configured",
    'no config found in GESTALT_CONFIG, ./config.yaml or ~/.gestaltd/config.yaml; pass --config, or run "gestaltd serve" to write a default one',
  );
}

export async function load(
  files: readonly string[],
  { lockfile, artifactsDir }: DeploymentFlags,
  mode: ArtifactMode,
): Promise<Deployment> {
  const progress = terminalProgress(process.stderr);
  try {
    return await loadWithSecrets(files, {
      env: process.env,
      mode,
      lockfile,
      artifactsDir,
      progress,
    });
  } finally {
    progress.clear();
  }
}
