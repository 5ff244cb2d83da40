import {
  type Measurement,
  type MeasurementKind,
  measurementKind,
} from "../../../sdk/client/schemas/routing.js";
import type { Sample } from "../../store/index.js";
import { rounded, timeOf } from "../views.js";

const LAST_RETRY_MS = 600_000;

/** Its latest start failed. */
export interface Failure {
  readonly error: string;
  /** When a canary may test it again. */
  readonly retryAt: number;
}

/** Undefined if there is no sample of that kind. `samples` are oldest first. */
export function summaryOf(
  samples: readonly Sample[],
  kind: MeasurementKind,
): Measurement | undefined {
  const ofKind = samples.filter((one) => one.kind === kind);
  const last = ofKind.at(-1);
  if (!last) return undefined;
  const times = ofKind.flatMap(({ ms }) => ms ?? []).sort((a, b) => a - b);
  const percentile = (share: number) => {
    const ms = times[Math.ceil(share * times.length) - 1];
    return ms === undefined ? undefined : rounded(ms);
  };
  return {
    ...{ kind, samples: ofKind.length, failures: ofKind.length - times.length },
    ...{ p50Ms: percentile(0.5), p95Ms: percentile(0.95), lastAt: timeOf(last.at) },
  };
}

export const summariesOf = (samples: readonly Sample[]) =>
  measurementKind.enum.flatMap((kind) => summaryOf(samples, kind) ?? []);

/** The wait doubles with each failure in a row. */
export function failureOf(samples: readonly Sample[], retryAfterMs: number): Failure | undefined {
  const starts = samples.filter(({ kind }) => kind === "cold_start").reverse();
  const [last] = starts;
  if (last?.error === undefined) return undefined;
  const success = starts.findIndex(({ error }) => error === undefined);
  const inARow = success < 0 ? starts.length : success;
  const waitMs = Math.min(retryAfterMs * 2 ** (inARow - 1), Math.max(retryAfterMs, LAST_RETRY_MS));
  return { error: last.error, retryAt: last.at + waitMs };
}

export const reliabilityOf = (measured: Measurement | undefined) =>
  measured && 1 - measured.failures / measured.samples;
