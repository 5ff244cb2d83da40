export { type LoadOptions, loadDeployment } from "./deployment.js";
export { lockfilePath } from "./lockfile.js";
export type { ConnectionSpec } from "./spec/connections.js";
export type { OpenApiSurface } from "./spec/openapi/index.js";
export type * from "./spec/types.js";
export type { WebhookSpec } from "./spec/webhooks.js";
export type * from "./types.js";
