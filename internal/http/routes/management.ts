import { object, text } from "../../../sdk/client/schemas/fields.js";
import { GestaltError } from "../../../sdk/errors.js";
import type { ServerConfig } from "../../config/types.js";
import type { Telemetry } from "../../telemetry/index.js";
import { json, type Route, route } from "../route.js";

/** `troubles` says why the daemon cannot serve, while it cannot. */
export function managementRoutes(
  troubles: () => string[],
  { scrape }: Telemetry,
  { management }: ServerConfig,
): Route[] {
  const probe = {
    method: "GET",
    prefix: "",
    access: "anyone",
    probe: true,
    replies: json(object({ status: text }, "status")),
  } as const;
  return [
    route(
      { ...probe, path: "/health", id: "getHealth", summary: "Say that the daemon runs" },
      () => ({ status: "ok" }),
    ),
    route(
      { ...probe, path: "/ready", id: "getReadiness", summary: "Say whether the daemon can serve" },
      () => {
        const reasons = troubles();
        if (reasons.length > 0)
          throw new GestaltError("unavailable", `not ready: ${reasons.join("; ")}`);
        return { status: "ok" };
      },
    ),
    route(
      {
        method: "GET",
        prefix: "",
        path: "/metrics",
        id: "getMetrics",
        // The point of a management listener is that only the right machines reach it.
        access: management ? "anyone" : "subject",
        summary: "Get the metrics, for Prometheus",
        replies: { "text/plain": text },
      },
      async ({ reply }) => {
        if (!scrape)
          throw new GestaltError("not_found", "the telemetry config turns Prometheus metrics off");
        return reply.type("text/plain; version=0.0.4; charset=utf-8").send(await scrape());
      },
    ),
  ];
}
