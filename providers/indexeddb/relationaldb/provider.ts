import { defineIndexedDBProvider } from "gestaltd/sdk";
import { openBackend } from "./open-backend.js";

export const provider = defineIndexedDBProvider({
  displayName: "RelationalDB",
  description: "Durable records in a SQL database.",
  configure: openBackend,
});
