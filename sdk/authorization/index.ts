export { Authorization } from "./client.js";
export { escapeId } from "./names.js";
export type * from "./types.js";
