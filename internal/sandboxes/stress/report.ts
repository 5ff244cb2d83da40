import type { StressResult } from "../../../sdk/client/schemas/stress-tests.js";

/** What one backend has shown so far. */
export interface Tally {
  readonly name: string;
  readonly samplesMs: number[];
  readonly failures: string[];
  tool?: string | undefined;
  /** Why it takes no more turns. */
  reason?: string | undefined;
}

/** The most reliable comes first, and among equals the one with the lowest median. */
export function ranked(tallies: readonly Tally[]): StressResult[] {
  const share = ({ samplesMs: { length }, failed }: StressResult) =>
    length + failed === 0 ? -1 : length / (length + failed);
  const median = ({ latency }: StressResult) => latency?.p50Ms ?? 0;
  return tallies.map(resultOf).sort((a, b) => share(b) - share(a) || median(a) - median(b));
}

function resultOf({ name, samplesMs, failures, tool, reason }: Tally): StressResult {
  const sorted = samplesMs.toSorted((a, b) => a - b);
  const at = (percent: number) => sorted[Math.ceil((sorted.length * percent) / 100) - 1] ?? 0;
  const hasTimes = sorted.length > 0;
  const failed = failures.length;
  return {
    name,
    status: hasTimes ? (failed ? "degraded" : "passed") : failed ? "failed" : "skipped",
    ...{ reason, tool, samplesMs, failed },
    latency: hasTimes
      ? { minMs: Math.min(...sorted), p50Ms: at(50), p90Ms: at(90), p95Ms: at(95), maxMs: at(100) }
      : undefined,
    failures: [...new Set(failures)].map((reason) => ({
      reason,
      count: failures.filter((one) => one === reason).length,
    })),
  };
}

export function summaryOf(results: readonly StressResult[]): string {
  const measured = results.filter(({ latency }) => latency);
  const [first, second] = measured;
  if (!first) return "No backend completed a sample.";
  if (results.length === 1) return `${first.name} had ${figuresOf(first)}.`;
  if (!second) return `Only ${first.name} completed a sample: ${figuresOf(first)}.`;
  const tools = new Set(measured.map(({ tool }) => tool));
  const caveat =
    tools.size > 1 ? " They used different tools; name a runtime for a fair test." : "";
  return `${first.name} did best: ${figuresOf(first)}. Next is ${second.name}: ${figuresOf(second)}.${caveat}`;
}

function figuresOf({ latency, samplesMs, failed }: StressResult): string {
  const median = `a median of ${Math.round(latency?.p50Ms ?? 0)} ms`;
  return failed ? `${median}, with ${failed} of ${samplesMs.length + failed} failing` : median;
}
