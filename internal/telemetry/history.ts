import type { MetricHistory, OperationTotals, Traffic } from "../../sdk/client/schemas/admin.js";
import type { Metrics, Series } from "./metrics.js";

export const SAMPLE_MS = 10_000;
const KEPT_INTERVALS = 360;
/** An interval keeps this many of its busiest operations, and as many of its most failing. */
const KEPT_OPERATIONS = 50;
const LISTED_OPERATIONS = 10;
/** Probes, and the operator who is watching, would drown the traffic of a quiet daemon. */
const UNCOUNTED_ROUTE = /^\/(health|ready|metrics)$|^\/admin\/api\//;

type Sums = Pick<Series, "count" | "errors" | "sum" | "buckets">;
type Change = Sums & Pick<Series, "attributes" | "boundaries">;
type Tally = Pick<Sums, "count" | "errors" | "sum"> & { plugin: string; operation: string };
type Spread = Omit<Change, "attributes" | "sum">;

interface Interval {
  readonly start: number;
  readonly end: number;
  readonly operations: Spread;
  readonly requests: Spread;
  readonly tallies: readonly Tally[];
}

/** The last hour, as the differences between readings of the totals. It adds nothing to a call. */
export class History {
  readonly #metrics: Metrics;
  readonly #read = new Map<Series, Sums>();
  readonly #intervals: Interval[] = [];
  #readAt: number;

  constructor(metrics: Metrics, now = Date.now()) {
    this.#metrics = metrics;
    this.#readAt = now;
  }

  /** Ends the current interval. */
  sample(now = Date.now()): void {
    this.#intervals.push(this.#current(now));
    if (this.#intervals.length > KEPT_INTERVALS) this.#intervals.shift();
    for (const series of [...this.#operations(), ...this.#requests()]) {
      const { count, errors, sum, buckets } = series;
      if (count !== this.#read.get(series)?.count)
        this.#read.set(series, { count, errors, sum, buckets: [...buckets] });
    }
    this.#readAt = now;
  }

  last(minutes: number, now = Date.now()): MetricHistory {
    const ended = this.#intervals.filter(({ end }) => end > now - minutes * 60_000);
    // Alone, an interval that has only just begun would turn one call into a spike.
    const intervals = [...ended.slice(0, -1), joined([...ended.slice(-1), this.#current(now)])];
    const all = joined(intervals);
    return {
      ...pointOf(all),
      points: intervals.map(pointOf),
      busiest: most("count", all.tallies, LISTED_OPERATIONS).map(totalsOf),
      mostFailing: most("errors", all.tallies, LISTED_OPERATIONS).map(totalsOf),
    };
  }

  #operations(): Series[] {
    return this.#metrics.seriesOf("gestaltd.operation");
  }

  #requests(): Series[] {
    return this.#metrics
      .seriesOf("http.server.request.duration")
      .filter(({ attributes }) => !UNCOUNTED_ROUTE.test(String(attributes["http.route"])));
  }

  #current(now: number): Interval {
    const operations = this.#changes(this.#operations());
    const tallies = byOperation(operations.map(tallyOf));
    const kept = (["count", "errors"] as const).flatMap((by) => most(by, tallies, KEPT_OPERATIONS));
    return {
      start: Math.min(this.#readAt, now),
      end: now,
      operations: added(operations),
      requests: added(this.#changes(this.#requests())),
      tallies: [...new Set(kept)],
    };
  }

  #changes(all: readonly Series[]): Change[] {
    return all.flatMap((series) => {
      const before = this.#read.get(series);
      if (!before) return [series];
      if (before.count === series.count) return [];
      return {
        attributes: series.attributes,
        boundaries: series.boundaries,
        count: series.count - before.count,
        errors: series.errors - before.errors,
        sum: series.sum - before.sum,
        buckets: series.buckets.map((count, at) => count - (before.buckets[at] ?? 0)),
      };
    });
  }
}

function joined(intervals: readonly Interval[]): Interval {
  return {
    start: Math.min(...intervals.map(({ start }) => start)),
    end: Math.max(...intervals.map(({ end }) => end)),
    operations: added(intervals.map(({ operations }) => operations)),
    requests: added(intervals.map(({ requests }) => requests)),
    tallies: byOperation(intervals.flatMap(({ tallies }) => tallies)),
  };
}

/** The series of one family have the same boundaries. */
function added(spreads: readonly Spread[]): Spread {
  const total = (read: (spread: Spread) => number) =>
    spreads.reduce((sum, spread) => sum + read(spread), 0);
  const { boundaries = [], buckets = [] } = spreads.find(({ count }) => count > 0) ?? {};
  return {
    boundaries,
    count: total(({ count }) => count),
    errors: total(({ errors }) => errors),
    buckets: buckets.map((_, at) => total((spread) => spread.buckets[at] ?? 0)),
  };
}

const tallyOf = ({ attributes, count, errors, sum }: Change): Tally => ({
  plugin: String(attributes["gestalt.provider"] ?? "unknown"),
  operation: String(attributes["gestalt.operation"] ?? "unknown"),
  ...{ count, errors, sum },
});

function byOperation(tallies: readonly Tally[]): Tally[] {
  const totals = new Map<string, Tally>();
  for (const tally of tallies) {
    const key = `${tally.plugin}\0${tally.operation}`;
    const { count = 0, errors = 0, sum = 0 } = totals.get(key) ?? {};
    totals.set(key, {
      ...tally,
      ...{ count: count + tally.count, errors: errors + tally.errors, sum: sum + tally.sum },
    });
  }
  return [...totals.values()];
}

const most = (by: "count" | "errors", tallies: readonly Tally[], limit: number) =>
  tallies
    .filter((tally) => tally[by] > 0)
    .sort((a, b) => b[by] - a[by])
    .slice(0, limit);

const milliseconds = (seconds: number) => Math.round(seconds * 1e5) / 100;

const totalsOf = ({ sum, ...tally }: Tally): OperationTotals => ({
  ...tally,
  meanMs: milliseconds(sum / tally.count),
});

const pointOf = ({ start, end, operations, requests }: Interval) => ({
  start: new Date(start).toISOString(),
  end: new Date(end).toISOString(),
  operations: trafficOf(operations),
  requests: trafficOf(requests),
});

function trafficOf(spread: Spread): Traffic {
  const { count, errors } = spread;
  if (count === 0) return { count, errors };
  const at = (share: number) => milliseconds(percentile(spread, share));
  return { count, errors, latencyMs: { p50: at(0.5), p95: at(0.95), p99: at(0.99) } };
}

/** Takes a bucket's values to be spread evenly, and those past the last boundary to be on it. */
function percentile({ boundaries, buckets, count }: Spread, share: number): number {
  let [rank, lower] = [count * share, 0];
  for (const [at, upper] of boundaries.entries()) {
    const inside = buckets[at] ?? 0;
    if (rank <= inside) return lower + ((upper - lower) * rank) / inside;
    rank -= inside;
    lower = upper;
  }
  return lower;
}
