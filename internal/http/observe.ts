import type { FastifyInstance, FastifyRequest } from "fastify";
import type { Telemetry } from "../telemetry/index.js";

const TRACEPARENT = /^00-(?!0{32})[\da-f]{32}-(?!0{16})[\da-f]{16}-[\da-f]{2}$/;

export function traceparentOf({ headers: { traceparent } }: FastifyRequest): string | undefined {
  return typeof traceparent === "string" && TRACEPARENT.test(traceparent) ? traceparent : undefined;
}

/** Measures every request of a listener. */
export function observe(app: FastifyInstance, { metrics }: Telemetry): void {
  const requests = metrics.family({
    name: "http.server.request",
    description: "HTTP requests",
    attributes: ["http.request.method", "http.route", "http.response.status_code", "url.scheme"],
    durationOnly: true,
  });
  app.addHook("onResponse", (request, { statusCode, elapsedTime }, done) => {
    requests
      .series(request.method, request.routeOptions.url ?? "", String(statusCode), "http")
      .record(elapsedTime, statusCode >= 500);
    done();
  });
}
