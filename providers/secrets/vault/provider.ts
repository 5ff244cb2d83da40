import { defineSecretsProvider } from "gestaltd/sdk";
import { vaultBackend } from "./backend.js";
import { type Config, settingsOf } from "./config.js";

export const provider = defineSecretsProvider({
  displayName: "HashiCorp Vault",
  description: "Secrets in a KV version 2 engine of Vault or OpenBao.",
  configure: (config: Config) => vaultBackend(settingsOf(config)),
});
