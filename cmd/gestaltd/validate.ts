import { homedir } from "node:os";
import { loadDeployment } from "../../internal/artifacts/index.js";
import { locateConfig } from "../../internal/config/index.js";
import { GestaltError } from "../../sdk/errors.js";

/** Checks the config and its manifests. It writes no file and starts no process. */
export async function validate(options: { config: string[]; print?: boolean }): Promise<void> {
  const { env } = process;
  const files = locateConfig({ flags: options.config, env, cwd: process.cwd(), home: homedir() });
  if (files.length === 0) {
    throw new GestaltError(
      "not_configured",
      'no config found in GESTALT_CONFIG, ./config.yaml or ~/.gestaltd/config.yaml; pass --config, or run "gestaltd serve" to write a default one',
    );
  }
  const { providers, redacted } = await loadDeployment(files, { env });
  if (options.print) {
    console.log(JSON.stringify(redacted, null, 2));
    return;
  }
  const names = providers.map(({ entry }) => `${entry.kind} ${entry.name}`);
  console.log(`${files.join(" + ")} is valid: ${names.join(", ")}`);
}
