import { type DeploymentFlags, load, requireConfig } from "./load.js";

/** Checks the config and its manifests. It fetches nothing, and starts only secrets providers. */
export async function validate(options: DeploymentFlags & { print?: boolean }): Promise<void> {
  const files = requireConfig(options);
  const { providers, redacted, unchecked } = await load(files, options, "offline");
  for (const note of unchecked) console.error(`not checked: ${note}`);
  if (options.print) {
    console.log(JSON.stringify(redacted, null, 2));
    return;
  }
  const names = providers.map(({ entry }) => `${entry.kind} ${entry.name}`).join(", ");
  const extent = unchecked.length > 0 ? ", as far as it was checked" : "";
  console.log(`${files.join(" + ")} is valid${extent}${names && `: ${names}`}`);
}
