import type {
  Canary,
  Recommendation,
  RoutingCandidate,
} from "../../../sdk/client/schemas/routing.js";
import { conflict } from "../errors.js";
import { rounded } from "../views.js";
import { reliabilityOf } from "./figures.js";
import { costOf, type Facts, type Objection, objectionsTo } from "./filters.js";
import type { Needs } from "./needs.js";
import { confidenceIn, rank, type Scored } from "./score.js";

const MERITS = {
  balanced: "the best balance of start-up time, reliability and price",
  fastest: "the best score for start-up time",
  cheapest: "the best score for price",
  resilient: "the best score for reliability and persistence",
};

export interface Verdict {
  readonly ranking: readonly Scored[];
  readonly excluded: readonly { readonly facts: Facts; readonly objections: Objection[] }[];
}

/** Hard filters first, then the score. */
export function judge(backends: readonly Facts[], needs: Needs): Verdict {
  const judged = backends.map((facts) => ({ facts, objections: objectionsTo(facts, needs) }));
  const viable = judged.flatMap(({ facts, objections }) => (objections.length > 0 ? [] : facts));
  const excluded = judged.filter(({ objections }) => objections.length > 0);
  return { ranking: rank(viable, needs.mode), excluded };
}

/** Puts a verdict in words. If nothing qualifies, it throws why each backend fell out. */
export function reportOf(verdict: Verdict, needs: Needs, canaries: Canary[]): Recommendation {
  const { ranking, excluded } = verdict;
  const [winner, ...rest] = ranking;
  if (!winner) throw nothingQualifies(verdict, canaries);
  const { name } = winner.facts;
  const confidence = confidenceIn(ranking, needs.mode);
  const fallbackOrder = needs.mode === "pinned" ? [] : rest.map(({ facts }) => facts.name);
  const avoided = rest.flatMap(({ facts: { name, failure } }) =>
    failure ? `${name} is avoided, as its latest start failed: ${failure.error}` : [],
  );
  const secondaryReasons = [
    ...factsInWords(winner.facts, needs).map((text) => `${name} ${text}.`),
    ...avoided,
  ];
  const next = fallbackOrder.length > 0 ? `then ${fallbackOrder.join(", then ")}` : "no fallback";
  return {
    providers: [
      ...ranking.map(({ facts, score }) => ({
        ...figuresOf(facts, needs),
        status: facts.failure ? ("failing" as const) : ("viable" as const),
        ...{ score, reasons: factsInWords(facts, needs) },
      })),
      ...excluded.map(({ facts, objections }) => ({
        ...figuresOf(facts, needs),
        status: "excluded" as const,
        ...{ score: 0, reasons: objections.map(({ text }) => text) },
      })),
    ],
    decision: {
      ...{ recommendedProvider: name, confidence },
      primaryReason: `${name} ${whyFirst(winner, rest, needs)}.`,
      ...{ secondaryReasons, fallbackOrder, canaryRun: canaries.length > 0 },
      canaries: canaries.length > 0 ? canaries : undefined,
    },
    summary: `Use ${name} (${confidence} confidence); ${next}.`,
  };
}

function whyFirst({ facts, score }: Scored, rest: readonly Scored[], { mode }: Needs): string {
  const [second] = rest;
  if (mode === "pinned") return "is pinned, so no other runtime is tried";
  if (!second) return "is the only runtime that meets the request";
  if (facts.failure) return "has the best score, though every runtime that qualifies is failing";
  if (second.facts.failure) return "is the only runtime that qualifies and is not failing";
  if (score === second.score)
    return `ties with ${second.facts.name}, and ${facts.isDefault ? "is the default" : "is listed first"}`;
  if (mode === "cheapest" && facts.settings.pricePerHourUsd === undefined)
    return "is ahead on start-up time and reliability, as its price is unknown";
  return `has ${MERITS[mode]}: ${score}, against ${second.score} for ${second.facts.name}`;
}

function factsInWords(facts: Facts, needs: Needs): string[] {
  const { starts, trials, failure, can } = facts;
  const cost = costOf(facts, needs);
  const passed = ({ samples = 0, failures = 0 }) => `${samples - failures} of ${samples}`;
  return [
    failure && `failed its latest start: ${failure.error}`,
    starts?.p50Ms === undefined
      ? "has an unknown start-up time"
      : `starts in ${starts.p50Ms} ms (median)`,
    starts ? `succeeded in ${passed(starts)} recent starts` : "has an unknown reliability",
    cost === undefined
      ? "has an unknown price"
      : `would cost $${cost} for ${rounded(needs.ttlMs / 60_000)} minutes`,
    trials && `passed ${passed(trials)} recent ${trials.kind} tests`,
    can?.hostnameEgress ? undefined : "does not limit a sandbox's hosts",
  ].flatMap((text) => text ?? []);
}

function figuresOf(
  facts: Facts,
  needs: Needs,
): Omit<RoutingCandidate, "status" | "score" | "reasons"> {
  const reliability = reliabilityOf(facts.starts);
  return {
    name: facts.name,
    startupMs: facts.starts?.p50Ms,
    reliability: reliability && rounded(reliability),
    estimatedCostUsd: costOf(facts, needs),
  };
}

function nothingQualifies({ excluded }: Verdict, canaries: readonly Canary[]) {
  const reasons = excluded.map(({ facts: { name, failure }, objections }) => {
    const error = canaries.find(({ provider }) => provider === name)?.error ?? failure?.error;
    const cause = error && objections.some(({ awaits }) => awaits) ? ` (${error})` : "";
    return `"${name}" ${objections.map(({ text }) => text).join(", and ")}${cause}`;
  });
  return conflict(`no runtime qualifies: ${reasons.join("; ")}`);
}
