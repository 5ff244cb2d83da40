import { defineIndexedDBProvider, importOptional } from "gestaltd/sdk";
import { type Config, settingsOf } from "./config.js";

const PACKAGES = ["@aws-sdk/client-dynamodb@3"];

export const provider = defineIndexedDBProvider({
  displayName: "DynamoDB",
  description: "Durable records in an Amazon DynamoDB table.",
  async configure(config: Config) {
    const settings = settingsOf(config);
    const { DynamoBackend } = await importOptional(PACKAGES, () => import("./backend.js"));
    return DynamoBackend.open(settings);
  },
});
