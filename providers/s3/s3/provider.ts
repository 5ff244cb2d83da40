import { defineS3Provider, importOptional } from "gestaltd/sdk";
import { type Config, settingsOf } from "./config.js";

const PACKAGES = [
  "@aws-sdk/client-s3@3",
  "@aws-sdk/lib-storage@3",
  "@aws-sdk/s3-request-presigner@3",
];

export const provider = defineS3Provider({
  displayName: "S3",
  description: "Objects in Amazon S3, or in a store with the same API.",
  async configure(config: Config) {
    const settings = settingsOf(config);
    const { s3Backend } = await importOptional(PACKAGES, () => import("./backend.js"));
    return s3Backend(settings);
  },
});
