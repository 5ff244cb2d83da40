import { defineSecretsProvider, importOptional } from "gestaltd/sdk";
import { type Config, settingsOf } from "./config.js";

const PACKAGES = ["@infisical/sdk@5"];

export const provider = defineSecretsProvider({
  displayName: "Infisical",
  description: "Secrets in one folder of an Infisical project.",
  async configure(config: Config) {
    const settings = settingsOf(config);
    const { infisicalBackend } = await importOptional(PACKAGES, () => import("./backend.js"));
    return infisicalBackend(settings);
  },
});
