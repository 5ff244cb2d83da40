import type { Measurement } from "../../../sdk/client/schemas/routing.js";
import type { SandboxCapabilities } from "../../../sdk/gen/gestalt/ext/v1/sandbox_pb.js";
import type { Offer, RoutingSettings } from "../../config/runtime.js";
import type { Failure } from "./figures.js";
import type { Needs } from "./needs.js";

const HOUR_MS = 3_600_000;
const ISOLATIONS = ["process", "container", "vm"];

/** A sandbox offers it if it has any of these programs. */
const PROGRAMS = {
  node: ["node"],
  python: ["python3"],
  browser: ["chromium", "chromium-browser", "google-chrome", "firefox"],
} as const;
const INSTALLERS = { node: ["npm"], python: ["pip3", "pip"], shell: ["npm", "pip3", "pip"] };
export const PROBED_PROGRAMS = [...Object.values(PROGRAMS).flat(), ...INSTALLERS.shell];

const NOUNS: Record<Offer, string> = {
  ...{ node: "Node.js", python: "Python", packageInstall: "a package manager" },
  ...{ browser: "a browser", desktop: "a desktop" },
};

type Capability = "suspend" | "snapshot" | "ports" | "images" | "templates" | "hostnameEgress";

/** All that is known of one backend, for one caller and request. Undefined is unknown. */
export interface Facts {
  readonly name: string;
  readonly isDefault: boolean;
  readonly settings: RoutingSettings;
  /** Why it cannot have this request, whatever else is true of it. */
  readonly refusal?: string | undefined;
  readonly can?: Pick<SandboxCapabilities, Capability> | undefined;
  /** Those of `PROBED_PROGRAMS` that a canary found. */
  readonly programs?: readonly string[] | undefined;
  readonly starts?: Measurement | undefined;
  /** Of the stress test that is most like the workload. */
  readonly trials?: Measurement | undefined;
  readonly failure?: Failure | undefined;
}

export interface Objection {
  /** It follows the backend's name. */
  readonly text: string;
  /** What a canary could find out, which might withdraw it. */
  readonly awaits?: "programs" | "startup";
}

export function costOf({ settings }: Facts, { ttlMs }: Needs): number | undefined {
  const price = settings.pricePerHourUsd;
  return price === undefined ? undefined : Number(((price * ttlMs) / HOUR_MS).toPrecision(6));
}

/** The hard filters. What is unknown meets no requirement and no ceiling. */
export function objectionsTo(facts: Facts, needs: Needs): Objection[] {
  const { refusal, can } = facts;
  if (refusal !== undefined || !can) return [{ text: refusal ?? "has not said what it can do" }];
  const { persistenceLevel: level = "low" } = needs;
  // Naming it, or asking for nothing, would have given the caller the same network.
  const mayBeOpen = needs.allowOpenNetwork || needs.mode === "pinned" || facts.isDefault;
  const wanted: [unknown, Capability, string][] = [
    [needs.image, "images", "takes no image"],
    [needs.template, "templates", "takes no template"],
    [needs.publicPreview, "ports", "cannot give a port a URL"],
    [needs.hasIdleTimeout || level !== "low", "suspend", "cannot suspend a sandbox"],
    [level === "high", "snapshot", "cannot take snapshots"],
    [
      !mayBeOpen,
      "hostnameEgress",
      "cannot limit a sandbox's hosts, and requirements.allowOpenNetwork is not set",
    ],
  ];
  return [
    ...wanted.flatMap(([isWanted, name, text]) => (isWanted && !can[name] ? { text } : [])),
    ...isolation(facts, needs),
    ...offers(facts, needs),
    ...ceilings(facts, needs),
  ];
}

function isolation({ settings: { isolation: has } }: Facts, { isolation: least }: Needs) {
  if (least === undefined) return [];
  if (has === undefined) return [{ text: `is not known to give ${least} isolation` }];
  const isWeaker = ISOLATIONS.indexOf(has) < ISOLATIONS.indexOf(least);
  return isWeaker ? [{ text: `gives ${has} isolation, which is weaker than ${least}` }] : [];
}

function offers({ settings, programs }: Facts, needs: Needs): Objection[] {
  const { runtime = "shell" } = needs;
  const wanted: [unknown, Offer, (readonly string[])?][] = [
    [runtime === "node", "node", PROGRAMS.node],
    [runtime === "python", "python", PROGRAMS.python],
    [needs.packageInstall, "packageInstall", INSTALLERS[runtime]],
    [needs.browser, "browser", PROGRAMS.browser],
    [needs.desktop, "desktop"],
  ];
  // The config speaks of the programs in the backend's own image.
  const isOwnImage = needs.image === undefined && needs.template === undefined;
  return wanted.flatMap(([isWanted, offer, proof]): Objection[] => {
    const said = isOwnImage || !proof ? settings.offers[offer] : undefined;
    const has = said ?? (programs && proof?.some((name) => programs.includes(name)));
    if (!isWanted || has) return [];
    if (has === false) return [{ text: `lacks ${NOUNS[offer]}` }];
    return [{ text: `is not known to have ${NOUNS[offer]}`, ...(proof && { awaits: "programs" }) }];
  });
}

function* ceilings(facts: Facts, needs: Needs): Generator<Objection> {
  const { maxCostUsd, maxStartupMs, mustLastMs = 0 } = needs;
  const { maxLifetimeMs = Infinity } = facts.settings;
  if (mustLastMs > maxLifetimeMs)
    yield { text: `ends a sandbox after ${maxLifetimeMs / 60_000} minutes, which is too soon` };

  if (maxCostUsd !== undefined) {
    const cost = costOf(facts, needs);
    if (cost === undefined)
      yield { text: "has no price in the config, so it cannot meet maxCostUsd" };
    else if (cost > maxCostUsd)
      yield { text: `would cost $${cost}, which is over maxCostUsd ($${maxCostUsd})` };
  }

  if (maxStartupMs !== undefined) {
    const [ms, awaits] = [facts.starts?.p50Ms, "startup"] as const;
    if (ms === undefined)
      yield { text: "has no measured start-up time, so it cannot meet maxStartupMs", awaits };
    else if (ms > maxStartupMs)
      yield { text: `starts in ${ms} ms, which is over maxStartupMs (${maxStartupMs})`, awaits };
  }
}
