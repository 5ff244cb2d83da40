import type { MetricHistory } from "gestaltd/client";
import { Link } from "wouter";
import { Section } from "../../ui/page.js";
import { type Column, Table } from "../../ui/table.js";
import { withQuery } from "../address.js";
import { amount, duration, percent } from "../format.js";
import { Chart, type Line } from "./chart.js";

type Traffic = MetricHistory["operations"];
type Totals = MetricHistory["busiest"][number];

const RATE: Line<Traffic> = {
  name: "Mean",
  color: "var(--accent)",
  valueIn: ({ start, end, data }) => data.count / Math.max((end - start) / 1000, 1),
};
const ERRORS: Line<Traffic> = {
  name: "Failed",
  color: "var(--bad)",
  valueIn: ({ data: { count, errors } }) => (count > 0 ? errors / count : undefined),
};
const LATENCY: Line<Traffic>[] = [
  { name: "p50", color: "var(--accent)", valueIn: ({ data }) => data.latencyMs?.p50 },
  { name: "p95", color: "var(--good)", dashes: "5 2", valueIn: ({ data }) => data.latencyMs?.p95 },
  { name: "p99", color: "var(--warn)", dashes: "2 2", valueIn: ({ data }) => data.latencyMs?.p99 },
];

const KINDS = {
  operations: {
    title: "Operations",
    subject: "operations",
    note: "An error is a call that was refused or failed. Percentiles are estimates.",
    none: "No operation was called in this period.",
  },
  requests: {
    title: "HTTP requests",
    subject: "HTTP requests",
    note: "Without health probes and the admin API. An error is a 5xx, or a client that left before the reply. A stream counts when it ends.",
    none: "No request came in this period, apart from health probes and the admin API.",
  },
};

export function Charts({ history, of }: { history: MetricHistory; of: keyof typeof KINDS }) {
  const { title, subject, note, none } = KINDS[of];
  const periodOf = (point: MetricHistory["points"][number]) => ({
    start: Date.parse(point.start),
    end: Date.parse(point.end),
    data: point[of],
  });
  const shared = { subject, whole: periodOf(history), points: history.points.map(periodOf) };
  return (
    <Section title={title}>
      {history[of].count === 0 ? (
        <p className="empty muted">{none}</p>
      ) : (
        <div className="stack tight">
          <div className="charts">
            <Chart {...shared} title="Rate" lines={[RATE]} format={(n) => `${amount(n)}/s`} />
            <Chart {...shared} title="Errors" lines={[ERRORS]} format={percent} />
            <Chart {...shared} title="Latency" lines={LATENCY} format={duration} />
          </div>
          <p className="small muted">{note}</p>
        </div>
      )}
    </Section>
  );
}

const COLUMNS: Column<Totals>[] = [
  {
    title: "Operation",
    cell: ({ plugin, operation }) => {
      // The audit log has the names that callers gave, where the metrics have "unknown".
      const known = (name: string) => (name === "unknown" ? undefined : name);
      const href = withQuery("/audit", { plugin: known(plugin), operation: known(operation) });
      return <Link href={href}>{`${plugin}.${operation}`}</Link>;
    },
  },
  { title: "Calls", kind: "end", cell: ({ count }) => count.toLocaleString("en") },
  { title: "Errors", kind: "end", cell: ({ errors }) => errors.toLocaleString("en") },
  { title: "Mean", kind: "end", cell: ({ meanMs }) => duration(meanMs) },
];

export function Rankings({ history: { busiest, mostFailing } }: { history: MetricHistory }) {
  if (busiest.length === 0) return null;
  const rankings = { "Busiest operations": busiest, "Most failing operations": mostFailing };
  return (
    <div className="rankings">
      {Object.entries(rankings).map(([title, items]) => (
        <Section key={title} title={title}>
          {items.length === 0 ? (
            <p className="muted">No call failed in this period.</p>
          ) : (
            <Table
              label={title}
              items={items}
              columns={COLUMNS}
              keyOf={({ plugin, operation }) => `${plugin} ${operation}`}
            />
          )}
        </Section>
      ))}
    </div>
  );
}
