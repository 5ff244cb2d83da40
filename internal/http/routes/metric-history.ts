import { metricHistory, metricHistoryQuery } from "../../../sdk/client/schemas/admin.js";
import type { Telemetry } from "../../telemetry/index.js";
import { ADMIN_PREFIX, json, type Route, route } from "../route.js";

const DEFAULT_MINUTES = 15;

export function metricHistoryRoute({ history }: Telemetry): Route {
  return route(
    {
      method: "GET",
      prefix: ADMIN_PREFIX,
      access: "admin",
      path: "/metrics/history",
      id: "getMetricHistory",
      summary: "Get this replica's recent rate, errors and latency",
      query: metricHistoryQuery,
      replies: json(metricHistory),
    },
    ({ query }) => history.last(query.minutes ?? DEFAULT_MINUTES),
  );
}
