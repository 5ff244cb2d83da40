import { AuthorizationProvider } from "../../sdk/gen/gestalt/provider/v1/authorization_pb.js";
import type { Channel, Implementation } from "../../sdk/rpc/index.js";
import { methodOf } from "../../sdk/rpc/method.js";
import type { UnaryHandler } from "../../sdk/rpc/service.js";
import type { Graph } from "./graph.js";

const READS = /^(Evaluate|Search|Read|Get|List)/;

/** The provider as plugins see it: with the daemon's model in place, and without its writes. */
export function readService(graph: Graph, provider: Channel): Implementation {
  const unary = new Map<string, UnaryHandler>();
  for (const descriptor of AuthorizationProvider.methods.filter(({ name }) => READS.test(name))) {
    const method = methodOf(descriptor);
    unary.set(method.path, (request, { traceparent }) =>
      graph.call((_ready, options) => provider.unary(method, request, { ...options, traceparent })),
    );
  }
  return { unary, streams: new Map() };
}
