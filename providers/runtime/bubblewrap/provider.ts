import { defineRuntimeProvider, GestaltError } from "gestaltd/sdk";
import { Bubblewrap } from "./backend.js";
import { type Config, DEFAULTS } from "./config.js";
import { checkReadOnlyPaths } from "./view.js";

export const provider = defineRuntimeProvider({
  displayName: "Bubblewrap",
  description: "Sandboxes in Linux namespaces on the daemon's own machine.",
  configure(given: Partial<Config>) {
    const stateFolder = process.env.GESTALT_STATE_DIR;
    if (!stateFolder) throw new GestaltError("not_configured", "GESTALT_STATE_DIR is not set");
    const config = { ...DEFAULTS, ...given };
    checkReadOnlyPaths(config.readOnlyPaths);
    return new Bubblewrap(config, stateFolder);
  },
});
