import { defineSecretsProvider } from "gestaltd/sdk";
import { infisicalBackend } from "./backend.js";
import { type Config, settingsOf } from "./config.js";

export const provider = defineSecretsProvider({
  displayName: "Infisical",
  description: "Secrets in one folder of an Infisical project.",
  configure: (config: Config) => infisicalBackend(settingsOf(config)),
});
