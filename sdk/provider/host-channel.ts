import { GestaltError } from "../errors.js";
import { type Channel, createChannel } from "../rpc/index.js";
import { type HostServiceName, hostServiceVariable } from "./protocol.js";

export const RELAY_TOKEN_HEADER = "x-gestalt-host-service-relay-token";
const DEFAULT_TIMEOUT_MS = 60_000;

/**
 * A channel to one of the daemon's services. The address is read at the first call, so a client can
 * be made when a module loads; `remedy` says how an operator binds a service that is missing.
 */
export function hostChannel(service: HostServiceName, remedy: string, binding?: string): Channel {
  let channel: Channel | undefined;
  const connect = () => {
    const variable = hostServiceVariable(service, binding);
    const target = process.env[variable];
    if (!target) throw new GestaltError("not_configured", `${variable} is not set; ${remedy}`);
    const token = process.env[`${variable}_TOKEN`];
    const metadata = token ? { [RELAY_TOKEN_HEADER]: token } : undefined;
    channel = createChannel(target, { metadata });
    return channel;
  };
  return {
    unary: (method, request, { signal, traceparent, deadline = Date.now() + DEFAULT_TIMEOUT_MS }) =>
      (channel ?? connect()).unary(method, request, { signal, traceparent, deadline }),
    stream: (method, requests, options) => (channel ?? connect()).stream(method, requests, options),
    close: () => channel?.close(),
  };
}
