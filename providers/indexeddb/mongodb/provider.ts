import { defineIndexedDBProvider, importOptional } from "gestaltd/sdk";
import type { Config } from "./server.js";

export const provider = defineIndexedDBProvider({
  displayName: "MongoDB",
  description: "Durable records in MongoDB.",
  async configure(config: Config) {
    const { MongoBackend } = await importOptional(["mongodb@7"], () => import("./backend.js"));
    return MongoBackend.open(config);
  },
});
