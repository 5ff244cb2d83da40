export type { AuthorizationBackend } from "./backend.js";
export { Authorization } from "./client.js";
export { escapeId } from "./names.js";
export { defineAuthorizationProvider, openAuthorizationEngine } from "./provider.js";
export type * from "./types.js";
