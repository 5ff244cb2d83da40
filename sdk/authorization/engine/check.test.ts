import { expect, test } from "vitest";
import { Budget } from "./budget.js";
import { decide } from "./check.js";
import { MAX_COST } from "./limits.js";
import { defineFromPlain, Model } from "./model.js";

const model = new Model(
  "",
  defineFromPlain({ group: { relations: { member: ["user", "group#member"] }, actions: {} } }),
);

/** A check on a group of so many empty groups. */
function check(groups: number, budget: Budget) {
  const ids = Array.from({ length: groups }, (_, at) => `${at}`);
  const facts = {
    budget,
    has: async () => false,
    all: async ({ prefix }) => (prefix.startsWith("group:top#") ? ids : []),
  };
  return decide(model, facts, { kind: "user", id: "ada" }, model.relation("group#member"), "top");
}

test("a check that is too wide, or whose call has done too much, is an error and no denial", async () => {
  const nearlySpent = new Budget();
  nearlySpent.spend(MAX_COST - 100);
  expect(await check(1000, new Budget())).toMatchObject({ allowed: false });
  await expect(check(1000, nearlySpent)).rejects.toMatchObject({ code: "resource_exhausted" });
  await expect(check(51_000, new Budget())).rejects.toMatchObject({ code: "resource_exhausted" });
});
