import type { PipelineConfig } from "../config/types.js";
import { VERSION } from "../config/version.js";

/** The OpenTelemetry resource attributes that say what sent the data. */
export const resourceOf = ({ serviceName, resourceAttributes }: PipelineConfig) => ({
  "service.name": serviceName,
  "service.version": VERSION,
  ...resourceAttributes,
});
