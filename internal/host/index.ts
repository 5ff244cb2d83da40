export { systemResolver } from "../config/addresses.js";
export type { Binding } from "./bindings.js";
export type { Spawn } from "./child.js";
export { ReplyTooLargeError, UnreachableError, UpstreamClient } from "./egress/client.js";
export type { EgressRule } from "./egress/proxy.js";
export type { Upstream, UpstreamReply, UpstreamRequest } from "./egress/upstream.js";
export { type FirstStart, Host, type HostedProvider } from "./host.js";
export { scopedIndexedDBClient } from "./indexeddb-service.js";
export { ProviderDownError } from "./provider-channel.js";
