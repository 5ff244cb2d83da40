import type { TelemetryConfig } from "../config/types.js";
import type { Metrics } from "./metrics.js";
import { resourceOf } from "./resource.js";

/** The metrics in Prometheus's text format. The libraries load at the first scrape. */
export async function prometheusText(metrics: Metrics, config: TelemetryConfig): Promise<string> {
  const { PrometheusSerializer } = await import("@opentelemetry/exporter-prometheus");
  const { resourceFromAttributes } = await import("@opentelemetry/resources");
  // Prometheus wants the unit in the name, and the serializer does not put it there.
  const named = (await metrics.collect()).map((metric) => {
    const { name, unit } = metric.descriptor;
    const descriptor = {
      ...metric.descriptor,
      name: unit === "s" ? `${name}.seconds` : name,
      unit: "",
    };
    return { ...metric, descriptor };
  });
  const withoutScopeLabels = new PrometheusSerializer(undefined, false, undefined, false, true);
  const text = withoutScopeLabels.serialize({
    resource: resourceFromAttributes(resourceOf(config)),
    scopeMetrics: [{ scope: { name: "gestaltd" }, metrics: named }],
  });
  return text.endsWith("\n") ? text : `${text}\n`;
}
