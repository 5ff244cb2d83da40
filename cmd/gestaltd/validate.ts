import { loadWithSecrets } from "../../internal/daemon/load.js";
import { existingConfig } from "./existing-config.js";

/** Checks the config and its manifests. It starts no provider but those that secret refs name. */
export async function validate(options: { config: string[]; print?: boolean }): Promise<void> {
  const { env } = process;
  const files = existingConfig(options.config);
  const { providers, redacted } = await loadWithSecrets(files, { env });
  if (options.print) {
    console.log(JSON.stringify(redacted, null, 2));
    return;
  }
  const names = providers.map(({ entry }) => `${entry.kind} ${entry.name}`);
  console.log(`${files.join(" + ")} is valid: ${names.join(", ")}`);
}
