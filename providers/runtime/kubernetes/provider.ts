import { defineRuntimeProvider, GestaltError, importOptional } from "gestaltd/sdk";
import { type Config, settingsOf } from "./config.js";

const PACKAGES = ["@kubernetes/client-node@1"];

export const provider = defineRuntimeProvider({
  displayName: "Kubernetes",
  description: "Sandboxes as pods, or as agent-sandbox resources.",
  async configure(config: Config) {
    const stateDirectory = process.env.GESTALT_STATE_DIR;
    if (!stateDirectory) throw new GestaltError("not_configured", "GESTALT_STATE_DIR is not set");
    const settings = settingsOf(config);
    const { kubernetesBackend } = await importOptional(PACKAGES, () => import("./backend.js"));
    return kubernetesBackend(settings, stateDirectory);
  },
});
