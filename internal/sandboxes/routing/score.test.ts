import { expect, test } from "vitest";
import { GestaltError } from "../../../sdk/errors.js";
import { DEFAULT_ROUTING } from "../../config/runtime.js";
import { failureOf, summaryOf } from "./figures.js";
import { objectionsTo } from "./filters.js";
import { confidenceIn, rank } from "./score.js";
import { blameFor } from "./starts.js";

const ALL = { suspend: true, snapshot: true, ports: true, images: true, templates: true };
const measured = (p50Ms, failures = 0, samples = 10) => ({ p50Ms, failures, samples });

function backend(name, { can = {}, settings = {}, price, ...more }: Record<string, never> = {}) {
  return {
    ...{ name, isDefault: false, can: { ...ALL, hostnameEgress: true, ...can }, ...more },
    settings: { ...DEFAULT_ROUTING, pricePerHourUsd: price, ...settings },
  };
}

const quick = backend("quick", { starts: measured(20, 2), price: 1 });
const cheap = backend("cheap", { starts: measured(900, 1), price: 0, can: { snapshot: false } });
const sturdy = backend("sturdy", { starts: measured(4000), price: 2 });
const unknown = backend("unknown");
const like = (name, more = {}) => backend(name, { starts: measured(100), price: 1, ...more });
const failure = { error: "down", retryAt: 0 };

test.each([
  ["fastest", [sturdy, cheap, quick], "quick cheap sturdy", "high"],
  ["cheapest", [sturdy, quick, cheap], "cheap quick sturdy", "high"],
  ["resilient", [quick, cheap, sturdy], "sturdy quick cheap", "medium"],
  ["balanced", [sturdy, cheap, quick], "quick cheap sturdy", "high"],
  ["fastest", [unknown, sturdy], "sturdy unknown", "low"],
  ["cheapest", [unknown, sturdy], "sturdy unknown", "low"],
  ["fastest", [{ ...quick, failure }, sturdy], "sturdy quick", "high"],
  ["fastest", [{ ...quick, failure }], "quick", "low"],
  ["fastest", [unknown], "unknown", "medium"],
  ["fastest", [like("a", { starts: measured(102) }), like("b")], "b a", "low"],
  ["fastest", [like("a", { starts: measured(110) }), like("b")], "b a", "medium"],
  ["fastest", [like("a"), like("b", { starts: measured(5, 0, 1) })], "b a", "medium"],
  ["balanced", [like("a"), like("b")], "a b", "low"],
  ["balanced", [like("a"), like("b", { isDefault: true })], "b a", "low"],
  [
    "balanced",
    [like("a", { trials: measured(9, 5) }), like("b", { trials: measured(9) })],
    "b a",
    "medium",
  ],
])("%s ranks case %#", (mode, backends, order, confidence) => {
  const ranking = rank(backends, mode);
  expect(ranking.map(({ facts }) => facts.name).join(" ")).toBe(order);
  expect(confidenceIn(ranking, mode)).toBe(confidence);
});

const open = { can: { hostnameEgress: false } };
const hasNode = { settings: { offers: { node: true } } };

test.each([
  [{}, {}, ""],
  [{}, open, "cannot limit a sandbox's hosts"],
  [{ allowOpenNetwork: true }, open, ""],
  [{ mode: "pinned" }, open, ""],
  [{}, { ...open, isDefault: true }, ""],
  [{ image: "x" }, { can: { images: false } }, "takes no image"],
  [{ template: "x" }, { can: { templates: false } }, "takes no template"],
  [{ publicPreview: true }, { can: { ports: false } }, "cannot give a port"],
  [{ hasIdleTimeout: true }, { can: { suspend: false } }, "cannot suspend"],
  [{ persistenceLevel: "medium" }, { can: { snapshot: false } }, ""],
  [{ persistenceLevel: "high" }, { can: { snapshot: false } }, "cannot take snapshots"],
  [{ isolation: "process" }, {}, "is not known to give"],
  [{ isolation: "vm" }, { settings: { isolation: "container" } }, "weaker than vm"],
  [{ isolation: "container" }, { settings: { isolation: "vm" } }, ""],
  [{ runtime: "node" }, {}, "is not known to have Node.js"],
  [{ runtime: "node" }, hasNode, ""],
  [{ runtime: "node", image: "x" }, hasNode, "is not known to have Node.js"],
  [
    { runtime: "python", packageInstall: true },
    { programs: ["python3", "npm"] },
    "lacks a package",
  ],
  [{ browser: true }, { programs: ["firefox"] }, ""],
  [{ desktop: true }, { programs: ["firefox"] }, "is not known to have a desktop"],
  [{ mustLastMs: 120_000 }, { settings: { maxLifetimeMs: 60_000 } }, "after 1 minutes"],
  [{ maxCostUsd: 9 }, {}, "has no price"],
  [{ maxCostUsd: 0.05 }, { price: 0.1 }, ""],
  [{ maxCostUsd: 0.04 }, { price: 0.1 }, "would cost $0.05"],
  [{ maxStartupMs: 50 }, {}, "has no measured start-up time"],
  [{ maxStartupMs: 50 }, { starts: measured(51) }, "starts in 51 ms"],
  [{ maxStartupMs: 50 }, { starts: measured(50) }, ""],
])("%j of %j", (needs, facts, objection) => {
  const found = objectionsTo(backend("a", facts), { mode: "balanced", ttlMs: 1_800_000, ...needs });
  expect(found.map(({ text }) => text)).toEqual(
    objection ? [expect.stringContaining(objection)] : [],
  );
});

test.each([
  ["invalid_argument", "bad label", undefined, "request"],
  ["failed_precondition", 'cannot pull "x:1"', "x:1", "request"],
  ["not_found", "no such thing", "x:1", "request"],
  ["failed_precondition", "the disk is full", "x:1", "backend"],
  ["unavailable", 'cannot reach the engine to pull "x:1"', "x:1", "backend"],
  ["failed_precondition", "the engine has no image", undefined, "backend"],
  ["not_connected", "connect first", undefined, "caller"],
])("%s (%s) with the image %s is the fault of the %s", (code, message, image, blame) => {
  expect(blameFor(new GestaltError(code, message), { image })).toBe(blame);
});

test("failures have no time, and each in a row doubles the wait", () => {
  const samples = (...outcomes) =>
    outcomes.map((ms, at) => ({ kind: "cold_start", at, ...(ms ? { ms } : { error: "down" }) }));
  expect(summaryOf(samples(30, 0, 10, 20), "cold_start")).toMatchObject({
    samples: 4,
    failures: 1,
    p50Ms: 20,
    p95Ms: 30,
  });
  expect(summaryOf(samples(30), "long_session")).toBeUndefined();
  expect(failureOf(samples(0, 10), 100)).toBeUndefined();
  expect(failureOf(samples(0, 10, 0, 0, 0), 100)).toEqual({ error: "down", retryAt: 404 });
});
