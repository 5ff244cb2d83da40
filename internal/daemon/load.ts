import { type Deployment, type LoadOptions, loadDeployment } from "../artifacts/index.js";

/** Loads a deployment, and runs the secrets providers that its refs name for as long as that takes. */
export function loadWithSecrets(
  files: readonly string[],
  options: Omit<LoadOptions, "readSecrets">,
): Promise<Deployment> {
  return loadDeployment(files, {
    ...options,
    readSecrets: async (providers, requests) =>
      (await import("./secrets.js")).readSecrets(providers, requests, options.env),
  });
}
