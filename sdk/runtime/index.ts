export type { Command, Mount, NewSandbox, RuntimeBackend, RuntimeTraits } from "./backend.js";
export { Egress } from "./egress.js";
export { OwnerCredentials } from "./owner-credentials.js";
export { relayProcess } from "./process.js";
export { defineRuntimeProvider } from "./provider.js";
