import { defineSecretsProvider, importOptional } from "gestaltd/sdk";
import { type Config, settingsOf } from "./config.js";

const PACKAGES = ["@azure/keyvault-secrets@4", "@azure/identity@4"];

export const provider = defineSecretsProvider({
  displayName: "Azure Key Vault",
  description: "Secrets in one Azure key vault.",
  async configure(config: Config) {
    const settings = settingsOf(config);
    const { azureBackend } = await importOptional(PACKAGES, () => import("./backend.js"));
    return azureBackend(settings);
  },
});
