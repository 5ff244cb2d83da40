import { type GestaltError, toGestaltError } from "../../sdk/errors.js";
import type { CallContext, Implementation } from "../../sdk/rpc/index.js";
import type { UnaryHandler } from "../../sdk/rpc/service.js";
import { parseTraceparent } from "./trace-context.js";
import type { SpanSpec, Tracer } from "./tracer.js";

interface Peer {
  readonly kind: string;
  readonly name: string;
}

/** The span of a call to or from a provider. `path` is the method's gRPC path. */
export function rpcSpan(kind: "client" | "server", path: string, provider: Peer): SpanSpec {
  const method = path.slice(1);
  return {
    name: method,
    kind,
    attributes: {
      "rpc.system.name": "grpc",
      "rpc.method": method,
      "gestalt.provider": provider.name,
      "gestalt.provider.kind": provider.kind,
    },
  };
}

/** A missing record and a caller who left are not failures. */
export const failureOf = ({ code }: GestaltError): string | undefined =>
  code === "not_found" || code === "canceled" ? undefined : code;

/** Gives a span to each unary call that `provider` makes to a service from within a trace. */
export function withSpans(
  service: Implementation,
  provider: Peer,
  tracer: Tracer | undefined,
): Implementation {
  if (!tracer) return service;
  const traced = (spec: SpanSpec, handler: UnaryHandler): UnaryHandler => {
    return async (request, call) => {
      if (!parseTraceparent(call.traceparent)) return handler(request, call);
      const span = tracer.start(spec, call.traceparent);
      const context: CallContext = {
        traceparent: span.traceparent,
        deadline: call.deadline,
        get signal() {
          return call.signal;
        },
      };
      try {
        return await tracer.under(span, () => handler(request, context));
      } catch (thrown) {
        span.end(failureOf(toGestaltError(thrown)));
        throw thrown;
      } finally {
        span.end();
      }
    };
  };
  const unary = new Map<string, UnaryHandler>();
  for (const [path, handler] of service.unary)
    unary.set(path, traced(rpcSpan("server", path, provider), handler));
  return { ...service, unary };
}
