import type { NewStressTest, StressProgress, StressReport } from "gestaltd/client";
import type { Context } from "../context.js";
import { oneLine } from "../terminal/sanitize.js";
import { printTable } from "../terminal/table.js";

type CompareFlags = Omit<NewStressTest, "providers" | "sampleSize" | "egress"> & {
  provider?: string[];
  samples?: number;
  allowHost?: string[];
};

const time = (ms: number | undefined) => (ms === undefined ? undefined : `${ms.toFixed(1)} ms`);

export async function compare(context: Context, flags: CompareFlags): Promise<void> {
  const { provider: providers, samples: sampleSize, allowHost: allowedHosts, ...rest } = flags;
  const test = { ...rest, providers, sampleSize, egress: allowedHosts && { allowedHosts } };
  const onProgress = context.format === "json" ? undefined : progressPrinter(context);
  const report = await context.client.sandboxes.stressTest(test, { onProgress });
  context.print(report, () => printReport(context, report));
  if (report.winner === undefined) context.host.exitCode = 1;
}

function progressPrinter({ terminal: { err } }: Context) {
  let rounds = 0;
  return (progress: StressProgress) => {
    if (progress.type === "started") {
      rounds = progress.sampleSize;
      err.line(oneLine(`Testing ${progress.kind} on ${progress.providers.join(", ")}`), "dim");
    } else if (progress.type === "sample") {
      const { round, provider, ms, failure } = progress;
      const line = oneLine(`[${round}/${rounds}] ${provider}: ${time(ms) ?? `failed: ${failure}`}`);
      err.line(line, ms === undefined ? "red" : "dim");
    } else if (progress.type === "dropped") {
      err.line(oneLine(`Leaving out ${progress.provider}: ${progress.reason}`), "yellow");
    }
  };
}

function printReport({ terminal: { out } }: Context, report: StressReport): void {
  printTable(out, report.providers, {
    PROVIDER: ({ name, tool }) => (tool ? `${name} (${tool})` : name),
    STATUS: ({ status }) => status,
    PASSED: ({ samplesMs }) => samplesMs.length,
    FAILED: ({ failed }) => failed,
    MIN: ({ latency }) => time(latency?.minMs),
    P50: ({ latency }) => time(latency?.p50Ms),
    P90: ({ latency }) => time(latency?.p90Ms),
    P95: ({ latency }) => time(latency?.p95Ms),
    MAX: ({ latency }) => time(latency?.maxMs),
  });
  out.line("");
  for (const { name, reason, failures } of report.providers) {
    for (const one of failures) out.line(oneLine(`${name}: ${one.count} failed: ${one.reason}`));
    if (reason) out.line(oneLine(`${name}: ${reason}`));
  }
  out.line(oneLine(report.summary), "bold");
  out.line(oneLine(report.method), "dim");
}
