import { randomBytes } from "node:crypto";
import type { StressProgress, StressReport } from "../../../sdk/client/schemas/stress-tests.js";
import { messageOf } from "../../../sdk/errors.js";
import type { Caller } from "../../identity/caller.js";
import type { SandboxContext } from "../context.js";
import { allowedHostsOf } from "../egress.js";
import type { Runtime } from "../runtimes.js";
import { rounded } from "../views.js";
import { KINDS } from "./kinds.js";
import type { Plan } from "./plan.js";
import { ranked, summaryOf, type Tally } from "./report.js";
import { type Outcome, takeSample } from "./sample.js";
import type { Service } from "./trial.js";

/** A backend whose first samples all fail is not asked for the rest. */
const HOPELESS_AFTER = 3;
const TTL_MARGIN_MS = 30_000;

export interface Test {
  readonly caller: Caller;
  readonly plan: Plan;
  readonly backends: readonly Runtime[];
  readonly signal: AbortSignal;
  /** Rejects if the caller's rights or quota allow no more sandboxes. */
  checkCaller(): Promise<void>;
  tell(progress: StressProgress): void;
}

type Entrant = Tally & { readonly backend: Runtime };

/**
 * Takes one sample at a time. The backends take turns, and each round starts with the next of them,
 * so that all share the machine's noise, and none always goes first.
 */
export async function runRounds(
  context: SandboxContext,
  service: Service,
  { caller, plan, backends, checkCaller, tell, signal: hangUp }: Test,
): Promise<StressReport> {
  const { kind, sampleSize } = plan;
  const testId = `stress_${randomBytes(8).toString("hex")}`;
  const startedAt = performance.now();
  const ttlMs = Math.min(context.config.maxTtlMs, plan.sampleTimeoutMs + TTL_MARGIN_MS);
  const entrants = backends.map(
    (backend): Entrant => ({ backend, name: backend.name, samplesMs: [], failures: [] }),
  );
  const late = new AbortController();
  const signal = AbortSignal.any([hangUp, late.signal]);

  function drop(entrant: Entrant, reason: string) {
    entrant.reason = reason;
    tell({ type: "dropped", provider: entrant.name, reason });
  }

  async function turn(entrant: Entrant, round: number) {
    const { name: provider, backend, samplesMs, failures } = entrant;
    await checkCaller();
    signal.throwIfAborted();
    const outcome = await takeSample(service, { caller, testId, provider, plan, ttlMs, signal });
    if ("skipped" in outcome) return drop(entrant, outcome.skipped);
    // What the caller was refused is no fault of the backend's.
    if ("failure" in outcome) await checkCaller();
    record(context, caller, backend, plan, outcome);
    if ("ms" in outcome) {
      const ms = rounded(outcome.ms);
      samplesMs.push(ms);
      entrant.tool = outcome.tool;
      return tell({ type: "sample", provider, round, ms });
    }
    failures.push(outcome.failure);
    tell({ type: "sample", provider, round, failure: outcome.failure });
    if (round === sampleSize) return;
    if (outcome.isLate) drop(entrant, "a sample ran out of time");
    else if (samplesMs.length === 0 && failures.length === HOPELESS_AFTER)
      drop(entrant, `its first ${HOPELESS_AFTER} samples failed`);
  }

  tell({ type: "started", testId, kind, sampleSize, providers: backends.map(({ name }) => name) });
  const timer = setTimeout(() => late.abort(), plan.timeoutMs);
  let timedOut: true | undefined;
  try {
    const obstacles = await Promise.all(backends.map((one) => obstacleOf(context, one, plan)));
    for (const [at, entrant] of entrants.entries()) if (obstacles[at]) drop(entrant, obstacles[at]);
    for (let round = 1; round <= sampleSize; round++) {
      const left = entrants.filter(({ reason }) => reason === undefined);
      const first = (round - 1) % left.length;
      for (const entrant of [...left.slice(first), ...left.slice(0, first)])
        await turn(entrant, round);
    }
  } catch (error) {
    if (error !== late.signal.reason) throw error;
    timedOut = true;
    for (const one of entrants) {
      if (one.samplesMs.length + one.failures.length < sampleSize)
        one.reason ??= "the test ran out of time";
    }
  } finally {
    clearTimeout(timer);
  }
  const providers = ranked(entrants);
  return {
    ...{ testId, kind, sampleSize, method: KINDS[kind].method(plan), providers },
    winner: providers.find(({ latency }) => latency)?.name,
    ...{ summary: summaryOf(providers), recorded: plan.isStandard, timedOut },
    durationMs: Math.round(performance.now() - startedAt),
  };
}

async function obstacleOf(
  { settingsOf }: SandboxContext,
  backend: Runtime,
  { kind, egress, namesBackends }: Plan,
): Promise<string | undefined> {
  if (!namesBackends && !settingsOf(backend).automatic) return "it takes only work that names it";
  try {
    const { unavailable, ports, hostnameEgress } = await backend.capabilities();
    if (unavailable) return `it cannot make sandboxes: ${unavailable}`;
    allowedHostsOf(backend, hostnameEgress, egress);
    return kind === "preview_launch" && !ports ? "it cannot reach a sandbox's ports" : undefined;
  } catch (error) {
    return messageOf(error);
  }
}

/**
 * The service has recorded the start itself. A failure after it counts for the caller alone, who
 * could have caused it, since the sandbox is theirs.
 */
function record(
  { measurements }: SandboxContext,
  { subject }: Caller,
  backend: Runtime,
  { kind, isStandard }: Plan,
  outcome: Outcome,
): void {
  if (!isStandard) return;
  if ("failure" in outcome && outcome.wasMade)
    measurements.record(backend, subject.id, { kind, error: outcome.failure, isPersonal: true });
  if ("ms" in outcome && kind !== "cold_start")
    measurements.record(backend, subject.id, { kind, ms: rounded(outcome.ms) });
}
