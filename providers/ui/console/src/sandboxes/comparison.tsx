import type { StressProgress, StressReport, StressResult } from "gestaltd/client";
import { Section } from "../ui/page.js";
import { Badge, Notice } from "../ui/states.js";
import { type Column, Table } from "../ui/table.js";

const STATUSES = {
  passed: <Badge tone="good">Passed</Badge>,
  degraded: <Badge tone="warn">Some failed</Badge>,
  failed: <Badge tone="bad">Failed</Badge>,
  skipped: <Badge>Skipped</Badge>,
};

function timeOf(ms: number | undefined): string {
  if (ms === undefined) return "–";
  return ms < 1000 ? `${ms.toFixed(ms < 10 ? 1 : 0)} ms` : `${(ms / 1000).toFixed(2)} s`;
}

const COLUMNS: Column<StressResult>[] = [
  { title: "Runtime", cell: ({ name, tool }) => (tool ? `${name} (${tool})` : name) },
  { title: "Status", cell: ({ status }) => STATUSES[status] },
  {
    title: "Succeeded",
    kind: "minor",
    cell: ({ samplesMs: { length }, failed }) => `${length} of ${length + failed}`,
  },
  { title: "Fastest", kind: "minor", cell: ({ latency }) => timeOf(latency?.minMs) },
  { title: "Median", cell: ({ latency }) => timeOf(latency?.p50Ms) },
  { title: "95th percentile", kind: "minor", cell: ({ latency }) => timeOf(latency?.p95Ms) },
  { title: "Slowest", kind: "minor", cell: ({ latency }) => timeOf(latency?.maxMs) },
];

export function Progress({ events }: { events: readonly StressProgress[] }) {
  const [started] = events;
  if (started?.type !== "started") return null;
  return (
    <Section title="Progress" boxed>
      <ul className="chart">
        {started.providers.map((name) => {
          const own = events.filter((event) => "provider" in event && event.provider === name);
          const done = own.filter(({ type }) => type === "sample").length;
          return (
            <li key={name}>
              <span>{name}</span>
              <progress aria-label={name} value={done} max={started.sampleSize} />
              <span className="small muted">{noteOf(own.at(-1), started.sampleSize)}</span>
            </li>
          );
        })}
      </ul>
    </Section>
  );
}

function noteOf(last: StressProgress | undefined, sampleSize: number): string {
  if (last?.type === "dropped") return `Left out: ${last.reason}`;
  if (last?.type !== "sample") return "No samples yet";
  return `${last.round} of ${sampleSize}: ${last.failure ? "failed" : timeOf(last.ms)}`;
}

export function Report({ report }: { report: StressReport }) {
  const { providers, winner, summary, method } = report;
  const notes = providers.flatMap(({ name, reason, failures }) => [
    ...failures.map((one) => `${name}: ${one.count} failed: ${one.reason}`),
    ...(reason ? [`${name}: ${reason}`] : []),
  ]);
  return (
    <Section title="Results">
      <Notice tone={winner ? "good" : "warn"}>{summary}</Notice>
      {winner && <Chart results={providers} method={method} />}
      <Table label="Results" columns={COLUMNS} items={providers} keyOf={({ name }) => name} />
      {notes.map((note) => (
        <p key={note} className="small">
          {note}
        </p>
      ))}
    </Section>
  );
}

/** Every figure is also there as text, so the bars are hidden from a screen reader. */
function Chart({ results, method }: { results: readonly StressResult[]; method: string }) {
  const measured = results.flatMap(({ name, latency }) => (latency ? [{ name, ...latency }] : []));
  const longest = Math.max(...measured.map(({ p95Ms }) => p95Ms));
  const widthOf = (ms: number) => ({ width: `${(100 * ms) / longest}%` });
  return (
    <figure className="card" aria-label="Times by runtime">
      <ul className="chart">
        {measured.map(({ name, p50Ms, p95Ms }) => (
          <li key={name}>
            <span>{name}</span>
            <span className="bars" aria-hidden>
              <span className="median" style={widthOf(p50Ms)} />
              <span className="tail" style={widthOf(p95Ms - p50Ms)} />
            </span>
            <span className="small">
              Median {timeOf(p50Ms)} <span className="muted">· 95% within {timeOf(p95Ms)}</span>
            </span>
          </li>
        ))}
      </ul>
      <figcaption className="small muted">
        {method} A bar ends at the median, and its line at the 95th percentile. Shorter is better.
      </figcaption>
    </figure>
  );
}
