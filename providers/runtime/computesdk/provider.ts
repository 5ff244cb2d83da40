import { defineRuntimeProvider, GestaltError, OwnerCredentials } from "gestaltd/sdk";
import { Accounts } from "./accounts.js";
import { vendorBackend } from "./backend.js";
import type { Config } from "./config.js";
import { loadVendor } from "./vendors/index.js";

export const provider = defineRuntimeProvider({
  displayName: "ComputeSDK",
  description: "Sandboxes at a hosted vendor.",
  async configure(config: Config) {
    const stateDirectory = process.env.GESTALT_STATE_DIR;
    if (!stateDirectory) throw new GestaltError("not_configured", "GESTALT_STATE_DIR is not set");
    const vendor = await loadVendor(config);
    const accounts = new Accounts(config, vendor, new OwnerCredentials());
    return vendorBackend(config, vendor, accounts, stateDirectory);
  },
});
