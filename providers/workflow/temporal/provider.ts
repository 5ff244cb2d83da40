import { defineWorkflowProvider, importOptional } from "gestaltd/sdk";
import { type Config, settingsOf } from "./config.js";

const PACKAGES = [
  "@temporalio/activity@1.27.0",
  "@temporalio/client@1.27.0",
  "@temporalio/worker@1.27.0",
  "@temporalio/workflow@1.27.0",
];

/** It has no health check: an outage of Temporal would take every replica out of service. */
export const provider = defineWorkflowProvider({
  displayName: "Temporal",
  description: "Schedules and runs on Temporal.",
  async configure(config: Config) {
    const settings = settingsOf(config);
    const { temporalBackend } = await importOptional(PACKAGES, () => import("./backend.js"));
    // The build puts the workflows beside this module, and what loads lazily elsewhere.
    return temporalBackend(settings, import.meta.dirname);
  },
});
