import type { RoutingDecision, RoutingMode } from "../../../sdk/client/schemas/routing.js";
import { reliabilityOf } from "./figures.js";
import type { Facts } from "./filters.js";

type Parts = Record<"speed" | "cost" | "reliability" | "persistence" | "fit", number>;

const BALANCED = { speed: 0.3, cost: 0.2, reliability: 0.3, persistence: 0.05, fit: 0.15 };
const WEIGHTS: Record<RoutingMode, Parts> = {
  balanced: BALANCED,
  fastest: { speed: 0.85, cost: 0, reliability: 0.15, persistence: 0, fit: 0 },
  cheapest: { speed: 0.02, cost: 0.9, reliability: 0.08, persistence: 0, fit: 0 },
  resilient: { speed: 0.03, cost: 0.02, reliability: 0.75, persistence: 0.15, fit: 0.05 },
  pinned: BALANCED,
};

/** The lead over the runner-up that each confidence needs. */
const LEADS = { medium: 0.03, high: 0.12 };
const STARTS_FOR_HIGH = 3;

export interface Scored {
  readonly facts: Facts;
  /** From 0 to 1, and only comparable within one ranking. */
  readonly score: number;
}

/**
 * Best first, and those that are failing last. A tie goes to the default, and then to the earlier.
 * An unknown time or price scores nothing, so what is known to be good is preferred to a guess.
 */
export function rank(backends: readonly Facts[], mode: RoutingMode): Scored[] {
  const speed = timeScale(backends.map(({ starts }) => starts?.p50Ms));
  const fit = timeScale(backends.map(({ trials }) => trials?.p50Ms));
  const cost = priceScale(backends.map(({ settings }) => settings.pricePerHourUsd));
  const weights = WEIGHTS[mode];
  const scored = backends.map((facts) => {
    const { starts, trials, settings, can } = facts;
    const score =
      weights.speed * speed(starts?.p50Ms) +
      weights.cost * cost(settings.pricePerHourUsd) +
      weights.reliability * (reliabilityOf(starts) ?? 0.5) +
      weights.persistence * ((can?.suspend ? 0.5 : 0) + (can?.snapshot ? 0.5 : 0)) +
      weights.fit * fit(trials?.p50Ms) * (reliabilityOf(trials) ?? 0);
    return { facts, score: Math.round(score * 1000) / 1000 };
  });
  return scored.sort(
    (a, b) =>
      Number(!!a.facts.failure) - Number(!!b.facts.failure) ||
      b.score - a.score ||
      Number(b.facts.isDefault) - Number(a.facts.isDefault),
  );
}

export function confidenceIn(
  ranking: readonly Scored[],
  mode: RoutingMode,
): RoutingDecision["confidence"] {
  const working = ranking.filter(({ facts }) => !facts.failure);
  const [winner, second] = working;
  if (!winner) return "low";
  const isKnown = ({ facts: { settings, starts } }: Scored) =>
    (mode === "cheapest" ? settings.pricePerHourUsd : starts) !== undefined;
  const lead = second ? winner.score - second.score : Infinity;
  if (second && (lead < LEADS.medium || !working.every(isKnown))) return "low";
  const isProven = (winner.facts.starts?.samples ?? 0) >= STARTS_FOR_HIGH;
  return isProven && lead >= LEADS.high ? "high" : "medium";
}

type Figure = number | undefined;

/** The best is 1, twice its time about 0.6, and a hundred times still more than an unknown. */
function timeScale(times: readonly Figure[]) {
  const best = Math.min(...times.flatMap((ms) => ms ?? []));
  return (ms: Figure) => (ms === undefined ? 0 : 1 / (1 + Math.log((ms + 1) / (best + 1))));
}

/** By place, since prices are exact, and no ratio to a free backend tells the others apart. */
function priceScale(prices: readonly Figure[]) {
  const distinct = [...new Set(prices.flatMap((price) => price ?? []))].sort((a, b) => a - b);
  return (price: Figure) =>
    price === undefined ? 0 : 1 - distinct.indexOf(price) / distinct.length;
}
