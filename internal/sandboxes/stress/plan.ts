import type { MeasurementKind } from "../../../sdk/client/schemas/routing.js";
import type { NewStressTest } from "../../../sdk/client/schemas/stress-tests.js";
import { invalid } from "../errors.js";
import { durationOf } from "../requests.js";

/** Node's `fetch` waits 5 minutes for a reply to begin. */
const TIMEOUT_MS = 4 * 60_000;
const MAX_TIMEOUT_MS = 30 * 60_000;
const SESSION_MS = 5000;
const MAX_SESSION_MS = 10 * 60_000;
/** For a sandbox's start and its work, apart from the length of a long session. */
const SAMPLE_TIMEOUT_MS = 2 * 60_000;

const ONLY_FOR: readonly [keyof NewStressTest, ...MeasurementKind[]][] = [
  ["runtime", "package_install", "preview_launch"],
  ["package", "package_install"],
  ["egress", "package_install"],
  ["sessionLength", "long_session"],
];

/** A request that has been checked. */
export interface Plan extends Pick<NewStressTest, "runtime" | "package" | "egress"> {
  readonly kind: MeasurementKind;
  readonly sampleSize: number;
  readonly timeoutMs: number;
  readonly sampleTimeoutMs: number;
  readonly sessionMs: number;
  readonly namesBackends: boolean;
  /** Work of the caller's choosing could fail on purpose, and so spoil what others are routed by. */
  readonly isStandard: boolean;
}

export function planOf(request: NewStressTest): Plan {
  const { kind = "cold_start", sampleSize = 5, runtime, egress, package: name } = request;
  for (const [field, ...kinds] of ONLY_FOR) {
    if (request[field] !== undefined && !kinds.includes(kind))
      throw invalid(field, `is only for ${kinds.join(" and ")}`);
  }
  if (name !== undefined && !runtime)
    throw invalid("runtime", 'is required with "package": node for npm, or python for pip');
  if (name !== undefined && !/^[\w@][ -~]*$/.test(name))
    throw invalid("package", "must be a package's name, with a version if you like");
  if (egress && name === undefined)
    throw invalid("egress", 'is only for use with "package"; the test\'s own needs no network');
  const timeoutMs = durationOf("timeout", request.timeout, MAX_TIMEOUT_MS) ?? TIMEOUT_MS;
  const length = durationOf("sessionLength", request.sessionLength, MAX_SESSION_MS) ?? SESSION_MS;
  const sessionMs = kind === "long_session" ? length : 0;
  if (sessionMs >= timeoutMs) throw invalid("sessionLength", 'must be shorter than "timeout"');
  return {
    ...{ kind, sampleSize, runtime, egress, package: name, timeoutMs, sessionMs },
    sampleTimeoutMs: SAMPLE_TIMEOUT_MS + sessionMs,
    namesBackends: request.providers !== undefined,
    isStandard: name === undefined,
  };
}
