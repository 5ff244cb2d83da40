import { defineSecretsProvider, importOptional } from "gestaltd/sdk";
import { type Config, settingsOf } from "./config.js";

const PACKAGES = ["@aws-sdk/client-secrets-manager@3"];

export const provider = defineSecretsProvider({
  displayName: "AWS Secrets Manager",
  description: "Secrets in one region of AWS Secrets Manager.",
  async configure(config: Config) {
    const settings = settingsOf(config);
    const { awsBackend } = await importOptional(PACKAGES, () => import("./backend.js"));
    return awsBackend(settings);
  },
});
