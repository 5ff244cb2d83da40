import type { FastifyInstance } from "fastify";
import { GestaltError } from "../../../sdk/errors.js";
import type { Telemetry } from "../../telemetry/index.js";

export const PROBE_PATHS: readonly (string | undefined)[] = ["/health", "/ready"];

/** `troubles` says why the daemon cannot serve, while it cannot. */
export function addManagementRoutes(
  app: FastifyInstance,
  troubles: () => string[],
  { scrape }: Telemetry,
): void {
  app.get("/health", () => ({ status: "ok" }));
  app.get("/ready", () => {
    const reasons = troubles();
    if (reasons.length > 0)
      throw new GestaltError("unavailable", `not ready: ${reasons.join("; ")}`);
    return { status: "ok" };
  });
  app.get("/metrics", async (_request, reply) => {
    if (!scrape)
      throw new GestaltError("not_found", "the telemetry config turns Prometheus metrics off");
    return reply.type("text/plain; version=0.0.4; charset=utf-8").send(await scrape());
  });
}
