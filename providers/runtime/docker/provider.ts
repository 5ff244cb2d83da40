import { defineRuntimeProvider, Egress, GestaltError } from "gestaltd/sdk";
import { dockerBackend } from "./backend.js";
import type { Config } from "./config.js";

export const provider = defineRuntimeProvider({
  displayName: "Docker",
  description: "Sandboxes as containers, on the Docker Engine API.",
  configure(config: Config) {
    const stateDirectory = process.env.GESTALT_STATE_DIR;
    if (!stateDirectory) throw new GestaltError("not_configured", "GESTALT_STATE_DIR is not set");
    return dockerBackend(config, stateDirectory, new Egress());
  },
});
