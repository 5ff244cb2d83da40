import { type DeploymentFlags, load, requireConfig } from "./load.js";

/** Checks the config and its manifests. It fetches nothing, and starts only secrets providers. */
export async function validate(options: DeploymentFlags & { print?: boolean }): Promise<void> {
  const files = requireConfig(options);
  const { config, redacted, unchecked, warnings } = await load(files, options, "offline");
  for (const note of unchecked) console.error(`not checked: ${note}`);
  for (const warning of warnings) console.error(`warning: ${warning}`);
  if (options.print) {
    console.log(JSON.stringify(redacted, null, 2));
    return;
  }
  const names = config.providers.map(({ kind, name }) => `${kind} ${name}`).join(", ");
  const extent = unchecked.length > 0 ? ", as far as it was checked" : "";
  console.log(`${files.join(" + ")} is valid${extent}${names && `: ${names}`}`);
}
