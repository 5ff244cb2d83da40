import { expect, test } from "vitest";
import { ada, read, refused, sandboxRig, write } from "../../test/support/sandbox-rig.js";
import type { SandboxRecord } from "../store/index.js";
import { REMOVAL_WAIT_MS } from "./limits.js";

const ELSEWHERE = /lives on another replica's machine/;

async function rig() {
  const base = await sandboxRig();
  const records = base.store.sandboxes;
  async function amend(id: string, set: Partial<SandboxRecord>) {
    const record = await records.get(id);
    expect(await records.commit(record, { ...record, ...set })).toBeDefined();
  }
  return { ...base, records, amend };
}

test("another machine says where a sandbox lives, and changes nothing of it", async () => {
  const { replica, machine, records } = await rig();
  const [home, away] = [replica(), replica({ machine: await machine() })];
  const { id } = await home.create(ada, {});
  await write(home, id, "a", "kept");
  const snapshot = await home.snapshot(ada, id);
  const { token } = await away.exposePort(ada, id, 8000);
  const before = await records.get(id);
  for (const call of [
    () => away.exec(ada, id, { command: "true" }),
    () => read(away, id, "a"),
    () => write(away, id, "a", "lost"),
    () => away.connect(token),
    () => away.suspend(ada, id),
    () => away.snapshot(ada, id),
    () => away.create(ada, { snapshot: snapshot.id }),
  ])
    await refused(call(), "unavailable", ELSEWHERE);
  expect(await records.get(id)).toEqual(before);
  expect([await home.isElsewhere(id), await away.isElsewhere(id)]).toEqual([false, true]);

  await home.suspend(ada, id);
  await refused(away.resume(ada, id), "unavailable", ELSEWHERE);
  await replica().resume(ada, id);
  expect(await read(home, id, "a")).toBe("kept");
});

test("a shared runtime is reached from any machine, as is a record that names no home", async () => {
  const { replica, machine, amend } = await rig();
  const home = replica();
  const [shared, old] = [await home.create(ada, {}), await home.create(ada, {})];
  await amend(old.id, { home: undefined });
  const peer = replica({ machine: await machine({ sharesRuntime: true }) });
  for (const { id } of [shared, old]) {
    await write(peer, id, "a", "shared");
    expect(await read(home, id, "a")).toBe("shared");
  }
  const away = replica({ machine: await machine() });
  await refused(read(away, old.id, "a"), "unavailable", /machine, or is lost/);
});

test("any replica ends a sandbox, and only one that reaches it suspends or removes it", async () => {
  const { replica, started, machine, records, amend, held, isSuspended } = await rig();
  const maker = replica();
  const make = async () => (await maker.create(ada, {})).id;
  const [idle, deleted, expired, orphan] = [await make(), await make(), await make(), await make()];
  await amend(idle, { lastUsedAt: 1, idleTimeoutMs: 1 });
  await amend(expired, { expiresAt: 10 });
  const other = await machine();
  const first = replica({ machine: other });
  for (const id of [deleted, orphan])
    expect(await first.delete(ada, id)).toMatchObject({ status: "terminated" });
  await amend(orphan, { endedAt: Date.now() - REMOVAL_WAIT_MS });

  const away = started({ machine: other });
  await expect.poll(async () => (await records.get(expired))?.state).toBe("terminated");
  await expect.poll(async () => (await records.get(orphan))?.step).toBeUndefined();
  await away.stop();
  expect(await records.get(idle)).toMatchObject({ state: "active" });
  for (const id of [deleted, expired]) expect((await records.get(id))?.step).toBe("destroy");
  expect(held("sandboxes")).toHaveLength(4);

  started();
  await expect.poll(() => held("sandboxes")).toEqual([idle]);
  await expect.poll(() => isSuspended(idle)).toBe(true);
});

test("a ref that one replica revokes ends its command on another", async () => {
  const { replica, started } = await rig();
  const [one, other] = [replica(), started()];
  const { id } = await one.create(ada, {});
  const { id: refId, ref } = await one.createRef(ada, id);
  const ended = refused(other.exec(ada, ref, { command: "sleep 600" }), "permission_denied");
  await expect.poll(async () => (await other.get(ada, id)).status).toBe("running");
  await one.revokeRef(ada, id, refId);
  await ended;
});
