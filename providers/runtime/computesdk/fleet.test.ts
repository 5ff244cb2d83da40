import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Accounts } from "./accounts.js";
import { Fleet } from "./fleet.js";
import type { Account } from "./vendor.js";

const SANDBOX = {
  ...{ id: "a", image: undefined, template: undefined, snapshot: undefined },
  ...{ metadata: {}, egress: false, mounts: [] },
};

const failing = (message: string) => () => Promise.reject(new Error(message));
const refused = failing("401 Unauthorized");

/** What is left after a creation that fails with words like those of a refusal. */
async function leftBy(overrides: Partial<Account>) {
  const folder = mkdtempSync(join(tmpdir(), "gestalt-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const machines = new Set<string>();
  const account: Account = {
    async create() {
      machines.add("machine");
      throw new Error("no answer after 403 ms");
    },
    find: async () => [...machines],
    attach: async () => undefined,
    destroy: async (id) => void machines.delete(id),
    ...overrides,
  };
  const vendor = { keyOptions: [], open: () => account };
  const accounts = new Accounts({ vendor: "fake" }, vendor, { of: failing("no owner") });
  const fleet = new Fleet(accounts, folder, async () => "/home");
  await expect(fleet.create(SANDBOX)).rejects.toThrow(/40[13]/);
  return { machines: machines.size, records: fleet.list().sandboxes.length };
}

test("a sandbox is removed when its failure only reads like a refusal", async () => {
  expect(await leftBy({})).toEqual({ machines: 0, records: 0 });
});

test("its record stays if it cannot be found or removed", async () => {
  expect(await leftBy({ find: failing("no answer") })).toEqual({ machines: 1, records: 1 });
  expect(await leftBy({ destroy: refused })).toEqual({ machines: 1, records: 1 });
});

test("a key that is refused throughout leaves no record", async () => {
  for (const find of [refused, async (name: string) => [name]]) {
    const left = await leftBy({ create: refused, find, destroy: refused });
    expect(left).toEqual({ machines: 0, records: 0 });
  }
});
