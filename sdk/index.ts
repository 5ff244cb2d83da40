export { type ErrorCode, GestaltError } from "./errors.js";
export type { JsonObject, JsonValue } from "./json.js";
export type { Lifecycle, Provider, ProviderDefinition } from "./provider/provider.js";
export { serve } from "./provider/serve.js";
export type { CallContext, CallOptions } from "./rpc/index.js";
