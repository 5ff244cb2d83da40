import { within } from "../../../sdk/async/within.js";
import type {
  Measurement,
  MeasurementKind,
  Recommendation,
  SandboxRouting,
  Workload,
} from "../../../sdk/client/schemas/routing.js";
import type {
  NewSandboxRequest,
  Runtime as RuntimeInfo,
} from "../../../sdk/client/schemas/sandboxes.js";
import { hasCode, messageOf } from "../../../sdk/errors.js";
import { DEFAULT_ROUTING } from "../../config/runtime.js";
import type { Caller } from "../../identity/caller.js";
import type { SandboxContext } from "../context.js";
import { allowedHostsOf } from "../egress.js";
import { entryOf, type Runtime, unknownRuntime } from "../runtimes.js";
import { timeOf } from "../views.js";
import type { Canaries, Outcome } from "./canaries.js";
import { failureOf, summariesOf, summaryOf } from "./figures.js";
import type { Facts } from "./filters.js";
import { covers, type Needs, needsOf } from "./needs.js";
import { judge, reportOf, type Verdict } from "./report.js";
import { confidenceIn } from "./score.js";

/** How long a backend may take to say what it can do, before it is routed around. */
const ANSWER_MS = 3000;
/** A canary adds little to a start as recent as this. */
const FRESH_MS = 300_000;
const MAX_CANARIES = 4;

const TRIALS: Record<Workload, MeasurementKind> = {
  general: "stream_response",
  validation: "stream_response",
  browser: "stream_response",
  coding: "package_install",
  preview: "preview_launch",
  long_running: "long_session",
};

export interface Route {
  readonly recommendation: Recommendation;
  readonly routing: SandboxRouting;
  /** The winner, and then its fallbacks. */
  readonly order: readonly Runtime[];
  /** Those that were judged as limiting a sandbox's hosts. */
  readonly confined: ReadonlySet<Runtime>;
}

/** Gathers the facts that the filters and the score need, and fills gaps in them with canaries. */
export class Router {
  readonly #context: SandboxContext;
  readonly #canaries: Canaries;

  constructor(context: SandboxContext, canaries: Canaries) {
    this.#context = context;
    this.#canaries = canaries;
  }

  /** `mayStart` is whether the caller may make sandboxes, as a canary does in their name. */
  async route(caller: Caller, request: NewSandboxRequest, mayStart = true): Promise<Route> {
    const { runtimes, config } = this.#context;
    const needs = needsOf(request, config);
    const candidates = await runtimes.candidates(caller);
    const absent = this.#absent(candidates, needs);
    const named = (names: readonly string[]) =>
      names.flatMap((name) => candidates.find((one) => one.name === name) ?? []);
    const origin = { image: needs.image, template: needs.template };
    const test = (runtime: Runtime) => this.#canaries.run(caller, runtime, origin);

    const known = await Promise.all(
      candidates.map((runtime) => this.#advertised(caller, runtime, needs, request)),
    );
    const weigh = async (outcomes: readonly Outcome[]) => {
      const facts = known.map((one) => this.#measured(caller, one, needs, outcomes));
      return judge([...(await Promise.all(facts)), ...absent], needs);
    };
    let verdict = await weigh([]);
    let outcomes: Outcome[] = [];
    if (mayStart) {
      const tested = named(worthTesting(verdict, needs));
      outcomes = (await Promise.all(tested.map(test))).flatMap((one) => one ?? []);
      if (outcomes.length > 0) verdict = await weigh(outcomes);
      // Nobody waits for these. The winner needs none, as the work itself will test it.
      const due = verdict.ranking.slice(1).filter(({ facts }) => facts.failure && isDue(facts));
      for (const runtime of named(due.map(({ facts }) => facts.name))) void test(runtime);
    }
    const fault = outcomes.find(({ refusal }) => refusal)?.refusal;
    if (fault && verdict.ranking.length === 0) throw fault;

    const canaries = outcomes.map(({ canary }) => canary);
    const recommendation = reportOf(verdict, needs, canaries);
    const { decision } = recommendation;
    return {
      recommendation,
      routing: { mode: needs.mode, task: request.task, workload: request.workload, ...decision },
      order: named([decision.recommendedProvider, ...decision.fallbackOrder]),
      confined: new Set(known.flatMap(({ runtime, can }) => (can?.hostnameEgress ? runtime : []))),
    };
  }

  /** What it advertises, with its price, and what has been measured of it for this caller. */
  async describe(caller: Caller, runtime: Runtime): Promise<RuntimeInfo> {
    const { pricePerHourUsd, retryAfterMs } = this.#context.settingsOf(runtime);
    const [described, samples] = await Promise.all([
      runtime.describe(),
      this.#context.measurements.of(runtime, caller.subject.id),
    ]);
    const failure = failureOf(samples, retryAfterMs);
    const health: RuntimeInfo["health"] = failure
      ? { status: "failing", error: failure.error, retryAt: timeOf(failure.retryAt) }
      : { status: summaryOf(samples, "cold_start") ? "healthy" : "unknown" };
    return { ...described, health, measurements: summariesOf(samples), pricePerHourUsd };
  }

  /** The fleets and named members that the caller has nothing in. A name of no entry is an error. */
  #absent(candidates: readonly Runtime[], { allowedProviders }: Needs): Facts[] {
    const { entries, fleets } = this.#context.runtimes;
    const names = new Set(allowedProviders ?? fleets.map(({ entry }) => entry));
    return [...names].flatMap((name) => {
      if (candidates.some((one) => covers(name, one.name))) return [];
      if (!fleets.some(({ entry }) => entry === entryOf(name))) throw unknownRuntime(name, entries);
      const refusal = entries.includes(name) ? "has no machine of yours" : "is no machine of yours";
      return { name, isDefault: false, settings: DEFAULT_ROUTING, refusal };
    });
  }

  async #advertised(
    caller: Caller,
    runtime: Runtime,
    needs: Needs,
    { egress }: NewSandboxRequest,
  ): Promise<Known> {
    const { name } = runtime;
    const settings = this.#context.settingsOf(runtime);
    const head = { runtime, name, settings, isDefault: runtime === this.#context.runtimes.default };
    const refused = (refusal: string) => ({ ...head, refusal });
    const isPinned = needs.mode === "pinned";
    if (needs.allowedProviders?.some((given) => covers(given, name)) === false)
      return refused(isPinned ? "is not the one that is pinned" : "is not among allowedProviders");
    if (!settings.automatic && !isPinned) return refused("takes only work that is pinned to it");
    const barred = await runtime.admit?.(caller).catch(messageOf);
    if (barred) return refused(`needs your own key (${barred})`);

    const asked = runtime.capabilities().catch(messageOf);
    const can = await (isPinned ? asked : within(ANSWER_MS, asked));
    if (can === undefined) return refused(`did not answer within ${ANSWER_MS / 1000} s`);
    if (typeof can === "string") return refused(`is unavailable (${can})`);
    if (can.unavailable) return refused(`is unavailable (${can.unavailable})`);
    try {
      allowedHostsOf(runtime, can.hostnameEgress, egress);
      return { ...head, can };
    } catch (error) {
      if (hasCode(error, "permission_denied"))
        return refused(`may not reach those hosts (${messageOf(error)})`);
      if (hasCode(error, "failed_precondition"))
        return refused("cannot limit a sandbox's hosts, so it cannot keep the egress policy");
      throw error;
    }
  }

  async #measured(
    caller: Caller,
    { runtime, ...facts }: Known,
    needs: Needs,
    outcomes: readonly Outcome[],
  ): Promise<Facts> {
    if (facts.refusal !== undefined) return facts;
    const { canary, refusal } = outcomes.find((one) => one.canary.provider === facts.name) ?? {};
    const samples = await this.#context.measurements.of(runtime, caller.subject.id);
    // One that is still waiting for its canary has no sample yet, and is avoided all the same.
    const late =
      canary?.error === undefined ? undefined : { error: canary.error, retryAt: Infinity };
    return {
      ...facts,
      refusal: refusal && `refused the request (${refusal.message})`,
      programs: this.#canaries.programsOf(caller, runtime, needs),
      starts: summaryOf(samples, "cold_start"),
      trials: summaryOf(samples, TRIALS[needs.workload]),
      failure: late ?? failureOf(samples, facts.settings.retryAfterMs),
    };
  }
}

type Known = Facts & { readonly runtime: Runtime };

const isDue = ({ failure }: Facts) => !failure || failure.retryAt <= Date.now();

const isFresh = (starts: Measurement | undefined) =>
  starts?.p50Ms !== undefined && Date.parse(starts.lastAt) > Date.now() - FRESH_MS;

/** The backends whose canaries could change the answer, most useful first. */
function worthTesting({ ranking, excluded }: Verdict, { mode }: Needs): string[] {
  const undecided = excluded
    .filter(({ facts }) => mode === "pinned" || isDue(facts))
    .filter(({ facts, objections }) =>
      objections.every(
        ({ awaits }) => awaits === "programs" || (awaits === "startup" && !isFresh(facts.starts)),
      ),
    )
    .map(({ facts }) => facts);
  const working = ranking.flatMap(({ facts }) => (facts.failure ? [] : facts));
  const leaders = working.slice(0, 2);
  const unmeasured = working.filter(({ starts }) => !starts);
  const hasChoice = mode !== "pinned" && working.length + undecided.length > 1;
  const isUnsure = undecided.length > 0 || confidenceIn(ranking, mode) === "low";
  const stale = leaders.filter(({ starts }) => !isFresh(starts));
  const compared =
    mode === "resilient" ? [...leaders, ...unmeasured] : isUnsure ? [...unmeasured, ...stale] : [];
  const names = [...undecided, ...(hasChoice ? compared : [])].map(({ name }) => name);
  return [...new Set(names)].slice(0, MAX_CANARIES);
}
