import type { HrTime } from "@opentelemetry/api";
import type { MetricData } from "@opentelemetry/sdk-metrics";

/** In seconds. OpenTelemetry's advice for HTTP, with finer steps for calls that stay on the host. */
const DURATION_BOUNDARIES = [
  0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10,
  30, 60,
];
const MAX_SERIES = 2000;
const OVERFLOW = { "otel.metric.overflow": "true" };

type Value = string | number;

/** The measurements that share one set of attribute values. */
export class Series {
  readonly attributes: Readonly<Record<string, Value>>;
  readonly boundaries: readonly number[];
  readonly buckets: number[];
  count = 0;
  errors = 0;
  sum = 0;

  constructor(attributes: Readonly<Record<string, Value>>, boundaries: readonly number[]) {
    this.attributes = attributes;
    this.boundaries = boundaries;
    this.buckets = new Array<number>(boundaries.length + 1).fill(0);
  }

  record(milliseconds: number, failed: boolean): void {
    this.add(milliseconds / 1000);
    if (failed) this.errors += 1;
  }

  /** Takes a value in the unit of the family's histogram. */
  add(value: number): void {
    let bucket = 0;
    while (value > (this.boundaries[bucket] ?? Infinity)) bucket++;
    this.buckets[bucket] = (this.buckets[bucket] ?? 0) + 1;
    this.count += 1;
    this.sum += value;
  }
}

export interface FamilySpec {
  readonly name: string;
  readonly description: string;
  readonly attributes: readonly string[];
  /** Makes the family one histogram of just its name, as the semantic conventions have them. */
  readonly histogram?: { readonly unit: string; readonly boundaries?: readonly number[] };
}

/** `<name>.count`, `<name>.error_count` and `<name>.duration`, measured together. */
export class Family {
  readonly spec: FamilySpec;
  readonly all = new Map<string, Series>();

  constructor(spec: FamilySpec) {
    this.spec = spec;
  }

  /** Takes one value for each of the spec's attributes. An empty one is left out. */
  series(...values: Value[]): Series {
    const key = values.join("\0");
    return this.all.get(key) ?? this.#add(key, values);
  }

  /** Measures `work`, and counts a rejection as an error. */
  async measure<T>(values: string[], work: () => Promise<T>): Promise<T> {
    const start = performance.now();
    let failed = true;
    try {
      const result = await work();
      failed = false;
      return result;
    } finally {
      this.series(...values).record(performance.now() - start, failed);
    }
  }

  #add(key: string, values: Value[]): Series {
    const full = this.all.size >= MAX_SERIES;
    const entries = this.spec.attributes
      .map((name, at) => [name, values[at]])
      .filter(([, value]) => value);
    const slot = full ? "\0overflow" : key;
    const boundaries = this.spec.histogram?.boundaries ?? DURATION_BOUNDARIES;
    const series =
      this.all.get(slot) ?? new Series(full ? OVERFLOW : Object.fromEntries(entries), boundaries);
    this.all.set(slot, series);
    return series;
  }
}

/**
 * Adds measurements up as they come, and gives OpenTelemetry the totals when asked. The SDK's own
 * instruments sort and serialize the attributes of every measurement, which a call cannot afford.
 */
export class Metrics {
  readonly #families = new Map<string, Family>();
  readonly #startedAt = Date.now();

  family(spec: FamilySpec): Family {
    const family = this.#families.get(spec.name) ?? new Family(spec);
    this.#families.set(spec.name, family);
    return family;
  }

  /** None, if nothing has made that family. */
  seriesOf(family: string): Series[] {
    return [...(this.#families.get(family)?.all.values() ?? [])];
  }

  async collect(): Promise<MetricData[]> {
    const { AggregationTemporality, DataPointType } = await import("@opentelemetry/sdk-metrics");
    const { ValueType } = await import("@opentelemetry/api");
    const times = { startTime: hrTime(this.#startedAt), endTime: hrTime(Date.now()) };
    const aggregationTemporality = AggregationTemporality.CUMULATIVE;
    return [...this.#families.values()].flatMap(({ spec, all }): MetricData[] => {
      const points = <T>(read: (series: Series) => T) =>
        [...all.values()].map((series) => ({
          ...times,
          attributes: series.attributes,
          value: read(series),
        }));
      const counter = (
        suffix: string,
        what: string,
        read: (series: Series) => number,
      ): MetricData => ({
        descriptor: {
          name: `${spec.name}.${suffix}`,
          description: `${spec.description}: ${what}.`,
          unit: "",
          valueType: ValueType.INT,
        },
        aggregationTemporality,
        dataPointType: DataPointType.SUM,
        isMonotonic: true,
        dataPoints: points(read),
      });
      const histogram: MetricData = {
        descriptor: {
          name: spec.histogram ? spec.name : `${spec.name}.duration`,
          description: `${spec.description}${spec.histogram ? "" : ": how long"}.`,
          unit: spec.histogram?.unit ?? "s",
          valueType: ValueType.DOUBLE,
        },
        aggregationTemporality,
        dataPointType: DataPointType.HISTOGRAM,
        dataPoints: points(({ boundaries, buckets, count, sum }) => ({
          buckets: { boundaries: [...boundaries], counts: [...buckets] },
          count,
          sum,
        })),
      };
      if (all.size === 0) return [];
      if (spec.histogram) return [histogram];
      return [
        counter("count", "how many", (series) => series.count),
        counter("error_count", "how many failed", (series) => series.errors),
        histogram,
      ];
    });
  }
}

export const hrTime = (milliseconds: number): HrTime => [
  Math.floor(milliseconds / 1000),
  Math.floor((milliseconds % 1000) * 1e6),
];
