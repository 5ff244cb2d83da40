// FAULT_SEED picks the calls and the moments of the crashes. FAULT_ROUNDS makes a run longer.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { GestaltError } from "../../sdk/errors.js";
import { ada, sandboxRig } from "../../test/support/sandbox-rig.js";
import { seeded } from "../../test/support/seeded.js";

const SEED = Number(process.env.FAULT_SEED ?? 1);
const ROUNDS = Number(process.env.FAULT_ROUNDS ?? 40);
const ACTIONS = ["create", "create", "fork", "suspend", "resume", "snapshot", "delete", "unsnap"];
const EFFECT = /^(Batch|Put|Delete|Create|Suspend|Resume|Snapshot|Destroy|DeleteSnapshot)$/;

/** A daemon that dies just before or just after one of its writes or calls to the runtime. */
function mortal(rig, moments: number) {
  let left = moments;
  const sandboxes = rig.replica({
    onCall(method) {
      if (EFFECT.test(method)) left--;
      if (left < 0) throw new GestaltError("data_loss", "this daemon is dead");
    },
  });
  return { ...sandboxes, isDead: () => left < 0 };
}

test(`what was acknowledged stands, and nothing leaks, wherever a daemon dies (seed ${SEED})`, async () => {
  const rig = await sandboxRig();
  const random = seeded(SEED);
  const pick = (all) => all[random(all.length || 1)];
  const fileOf = (kind, id) =>
    join(rig.directory, kind, id, kind === "sandboxes" ? "workspace" : "", "mark");
  /** The content of the file in each sandbox and snapshot that nobody has asked to delete. */
  const promised = { sandboxes: new Map(), snapshots: new Map() };
  const deleted = new Set();
  let deaths = 0;

  async function act(at, action, id, snapshotId) {
    if (action === "create" || action === "fork") {
      const snapshot = action === "fork" ? snapshotId : undefined;
      const made = await at.create(ada, { snapshot });
      if (!snapshot) writeFileSync(fileOf("sandboxes", made.id), made.id);
      promised.sandboxes.set(made.id, promised.snapshots.get(snapshot) ?? made.id);
    } else if (action === "snapshot") {
      const content = promised.sandboxes.get(id);
      promised.snapshots.set((await at.snapshot(ada, id)).id, content);
    } else if (action === "unsnap") {
      promised.snapshots.delete(snapshotId);
      await at.deleteSnapshot(ada, snapshotId);
      deleted.add(snapshotId);
    } else {
      if (action === "delete") promised.sandboxes.delete(id);
      await at[action](ada, id);
      if (action === "delete") deleted.add(id);
    }
  }

  for (let round = 0; round < ROUNDS; round++) {
    const victim = mortal(rig, random(14));
    // Half of them begin with what the one before left, and so may die in recovery.
    if (random(2)) victim.start();
    for (let turn = 0; turn < 3 && !victim.isDead(); turn++) {
      const [id, snapshotId] = [promised.sandboxes, promised.snapshots].map((all) =>
        pick([...all.keys()]),
      );
      const wanted = pick(ACTIONS);
      const isPossible = id && (snapshotId || !["fork", "unsnap"].includes(wanted));
      await act(victim, isPossible ? wanted : "create", id, snapshotId).catch((error) => {
        if (!victim.isDead() && error.code !== "resource_exhausted") throw error;
      });
    }
    if (victim.isDead()) deaths++;
    await victim.stop();
    // As another daemon does on finding that its process has gone.
    await rig.store.sandboxes.workers.clear();
    if (round % 4 !== 3 && round !== ROUNDS - 1) continue;

    const heir = rig.started();
    const records = rig.store.db.objectStore("sandboxes");
    await expect.poll(async () => (await records.getAll()).filter(({ step }) => step)).toEqual([]);
    await heir.stop();
    // A snapshot that a fork was waiting on goes at the sweep after.
    const next = rig.started();
    const unready = async () =>
      (await rig.store.sandboxes.snapshots.getAll()).filter(({ state }) => state !== "ready");
    await expect.poll(unready).toEqual([]);
    const { items: sandboxes } = await next.list(ada, {});
    const { items: snapshots } = await next.listSnapshots(ada, {});
    for (const [kind, listed] of Object.entries({ sandboxes, snapshots })) {
      const ids = listed.map(({ id }) => id).sort();
      expect(rig.held(kind)).toEqual(ids);
      expect(ids.filter((id) => deleted.has(id))).toEqual([]);
      for (const [id, content] of promised[kind])
        expect(readFileSync(fileOf(kind, id), "utf8")).toBe(content);
    }
    for (const { id, status } of sandboxes) {
      expect(status).toBe(rig.isSuspended(id) ? "suspended" : "ready");
      if (!promised.sandboxes.has(id)) await next.delete(ada, id);
    }
    await next.stop();
  }
  expect(deaths).toBeGreaterThan(ROUNDS / 2);
});

test("a commit whose answer was lost is made once", async () => {
  const rig = await sandboxRig();
  let commits = 0;
  const at = rig.started({
    onCall(method, moment) {
      if (method === "Batch" && moment === "after" && ++commits % 2 === 1)
        throw new GestaltError("unavailable", "the connection was lost");
    },
  });
  const { id } = await at.create(ada, {});
  for (const content of ["one", "two"]) await at.append(ada, id, { content });
  const { items } = await at.transcript(ada, id, {});
  expect(items.map(({ content }) => content)).toEqual(["created", "one", "two"]);
  expect(rig.held("sandboxes")).toEqual([id]);
});
