export { type CallContext, type CallOptions, MAX_MESSAGE_BYTES } from "./call.js";
export { type Channel, createChannel } from "./channel.js";
export { type Client, createClient } from "./client.js";
export { decode, encode, type Method } from "./method.js";
export { listen, type RpcServer } from "./server.js";
export { type Handlers, type Implementation, implement } from "./service.js";
