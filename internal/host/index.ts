export type { Binding } from "./bindings.js";
export { type FirstStart, Host, type HostedProvider } from "./host.js";
export { scopedIndexedDBClient } from "./indexeddb-service.js";
export { ProviderDownError } from "./provider-channel.js";
