import { defineSecretsProvider, importOptional } from "gestaltd/sdk";
import { type Config, settingsOf } from "./config.js";

const PACKAGES = ["@google-cloud/secret-manager@6"];

export const provider = defineSecretsProvider({
  displayName: "Google Secret Manager",
  description: "Secrets in one project of Google Cloud Secret Manager.",
  async configure(config: Config) {
    const settings = settingsOf(config);
    const { googleBackend } = await importOptional(PACKAGES, () => import("./backend.js"));
    return googleBackend(settings);
  },
});
