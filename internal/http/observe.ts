import type { FastifyInstance, FastifyRequest } from "fastify";
import { parseTraceparent, type Span, type Telemetry } from "../telemetry/index.js";

declare module "fastify" {
  interface FastifyRequest {
    span: Span | undefined;
  }
}

/** Machines ask for these all day. */
const UNTRACED_ROUTES = ["/health", "/ready", "/metrics"];
const KNOWN_METHODS = new Set("GET HEAD POST PUT PATCH DELETE CONNECT OPTIONS TRACE".split(" "));

/** The request's span; or, with tracing off, the caller's own, which providers are still given. */
export function traceparentOf(request: FastifyRequest): string | undefined {
  return request.span?.traceparent ?? incomingTraceparent(request);
}

function incomingTraceparent({ headers: { traceparent } }: FastifyRequest): string | undefined {
  return typeof traceparent === "string" && parseTraceparent(traceparent) ? traceparent : undefined;
}

/** Measures and traces every request of a listener. It must come before any hook that refuses. */
export function observe(app: FastifyInstance, { metrics, tracer }: Telemetry): void {
  const requests = metrics.family({
    name: "http.server.request.duration",
    description: "How long HTTP requests take",
    attributes: [
      "http.request.method",
      "http.route",
      "http.response.status_code",
      "url.scheme",
      "error.type",
    ],
    histogram: { unit: "s" },
  });
  app.decorateRequest("span", undefined);
  app.addHook("onRequest", (request, { raw: response }, done) => {
    const startedAt = performance.now();
    const method = KNOWN_METHODS.has(request.method) ? request.method : "_OTHER";
    const route = request.routeOptions.url ?? "";
    // Unlike Fastify's onResponse, this also comes when the client hangs up, as on most streams.
    response.once("close", () => {
      const status = response.headersSent ? response.statusCode : undefined;
      const error = status === undefined ? "canceled" : status >= 500 ? String(status) : "";
      requests
        .series(method, route, status ?? "", "http", error)
        .record(performance.now() - startedAt, error !== "");
      request.span?.end(error || undefined, { "http.response.status_code": status });
    });
    if (!tracer || UNTRACED_ROUTES.includes(route)) return done();
    // The path and the query are the caller's text, and may hold an input or a secret.
    const attributes = {
      "http.request.method": method,
      "http.route": route || undefined,
      "url.scheme": "http",
      "gestalt.request_id": request.id,
    };
    const name = `gestaltd: ${method === "_OTHER" ? "HTTP" : method} ${route}`.trimEnd();
    request.span = tracer.start({ name, kind: "server", attributes }, incomingTraceparent(request));
    tracer.under(request.span, done);
  });
}
