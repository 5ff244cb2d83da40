import { existsSync, mkdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import {
  ada,
  eve,
  newDatabase,
  read,
  refused,
  sandboxRig,
  write,
} from "../../test/support/sandbox-rig.js";

const statusOf = (at, id) => async () => (await at.get(ada, id)).status;
const fulfilled = (outcomes) => outcomes.filter(({ status }) => status === "fulfilled");

/** A command that runs until `finish` is called. */
async function held(at, { id, workdir }) {
  const result = at.exec(ada, id, {
    command: "touch began; until [ -e go ]; do sleep 0.02; done; echo whole > result",
  });
  result.catch(() => {});
  await expect.poll(() => existsSync(join(workdir, "began"))).toBe(true);
  return { result, finish: () => mkdirSync(join(workdir, "go")) };
}

describe("timers", () => {
  test("an idle sandbox is suspended, and its next use resumes it unless told not to", async () => {
    const rig = await sandboxRig();
    const at = rig.started();
    const { id, status } = await at.create(ada, { idleTimeout: "100ms" });
    expect(status).toBe("ready");
    await write(at, id, "kept", "yes");
    await expect.poll(statusOf(at, id)).toBe("suspended");
    expect(rig.isSuspended(id)).toBe(true);
    const cat = { command: "cat kept" };
    await refused(at.exec(ada, id, { ...cat, autoResume: false }), "failed_precondition", /resume/);
    expect((await at.exec(ada, id, cat)).stdout).toBe("yes");
    await expect.poll(statusOf(at, id)).toBe("suspended");
  });

  test("no daemon's idle timer suspends under a command", async () => {
    const rig = await sandboxRig();
    const [one, other] = [rig.started(), rig.started()];
    const busy = await other.create(ada, { idleTimeout: "50ms" });
    const { result, finish } = await held(one, busy);
    const witness = await other.create(ada, { idleTimeout: "200ms" });
    await expect.poll(statusOf(other, witness.id)).toBe("suspended");
    expect(await statusOf(other, busy.id)()).toBe("running");
    await refused(other.snapshot(ada, busy.id), "failed_precondition", /in use/);
    finish();
    expect((await result).exitCode).toBe(0);
    await expect.poll(statusOf(other, busy.id)).toBe("suspended");
  });

  test("the ttl ends a sandbox, with its command", async () => {
    const rig = await sandboxRig();
    const at = rig.started();
    const { id } = await at.create(ada, { ttl: "500ms", idleTimeout: "1s" });
    await refused(at.exec(ada, id, { command: "sleep 30" }), "failed_precondition", /ttl passed/);
    await expect.poll(() => rig.held("sandboxes")).toEqual([]);
    expect((await at.list(ada, {})).items).toEqual([]);
    expect((await at.list(ada, { status: "terminated" })).items).toMatchObject([{ id }]);
  });

  test("a record is pruned with its transcript and refs, a week after its end", async () => {
    const { store, started } = await sandboxRig();
    const at = started();
    const { id } = await at.create(ada, { env: { A: "b" } });
    await at.createRef(ada, id);
    await at.delete(ada, id);
    const record = await store.sandboxes.get(id);
    expect(record.keepUntil - record.endedAt).toBe(7 * 86_400_000);
    await store.sandboxes.commit(record, { ...record, keepUntil: Date.now() });
    started();
    await expect.poll(() => store.sandboxes.get(id)).toBeUndefined();
    for (const name of ["sandbox_entries", "sandbox_grants", "sandbox_env"])
      expect(await store.db.objectStore(name).count()).toBe(0);
  });
});

describe("order", () => {
  test("commands run side by side, and a snapshot and a suspend wait for them", async () => {
    const at = (await sandboxRig()).started();
    const made = await at.create(ada, {});
    const { result, finish } = await held(at, made);
    expect((await at.exec(ada, made.id, { command: "echo beside" })).stdout).toBe("beside\n");
    const changes = [at.snapshot(ada, made.id), at.suspend(ada, made.id)];
    finish();
    const [snapshot] = await Promise.all([...changes, result]);
    const fork = await at.create(ada, { snapshot: snapshot.id });
    expect(await read(at, fork.id, "result")).toBe("whole\n");
    expect(await read(at, made.id, "result")).toBe("whole\n");
  });

  test("a long command is ended by a suspend or a delete, and makes a snapshot fail", async () => {
    const at = (await sandboxRig()).started();
    const [a, b, c] = await Promise.all([1, 2, 3].map(() => at.create(ada, {})));
    const [first, second, third] = await Promise.all([a, b, c].map((one) => held(at, one)));
    await Promise.all([
      at.suspend(ada, a.id),
      at.delete(ada, b.id),
      refused(at.snapshot(ada, c.id), "failed_precondition", /in use/),
    ]);
    await refused(first.result, "failed_precondition", /was suspended/);
    await refused(second.result, "failed_precondition", /was deleted/);
    third.finish();
    expect((await third.result).exitCode).toBe(0);
  });

  test("two daemons never overlap their changes of one sandbox", async () => {
    const rig = await sandboxRig();
    let open = 0;
    let most = 0;
    const onCall = (method, moment) => {
      if (!/^(Create|Suspend|Resume|Snapshot|Destroy)$/.test(method)) return;
      open += moment === "before" ? 1 : -1;
      most = Math.max(most, open);
    };
    const replicas = [rig.started({ onCall }), rig.started({ onCall })];
    const { id } = await replicas[0].create(ada, {});
    const race = (actions) =>
      Promise.all(replicas.flatMap((at) => actions.map((action) => at[action](ada, id))));
    await race(["suspend", "snapshot", "resume", "suspend"]);
    await race(["delete"]);
    expect([most, rig.held("sandboxes"), rig.held("snapshots").length]).toEqual([1, [], 2]);
  });

  test("quotas and idempotency keys hold when daemons race", async () => {
    const rig = await sandboxRig();
    const config = { maxPerSubject: 3, maxSnapshotsPerSubject: 2 };
    const replicas = [rig.started({ config }), rig.started({ config })];
    const race = (work) => Promise.allSettled([0, 1, 0, 1, 0, 1].map((at) => work(replicas[at])));
    const [at] = replicas;

    const same = await race((one) => one.create(ada, { idempotencyKey: "k" }));
    expect(new Set(same.map(({ value }) => `${value.id} ${value.status}`)).size).toBe(1);
    await refused(at.create(ada, { idempotencyKey: "k", ttl: "1h" }), "already_exists");
    const made = fulfilled(await race((one) => one.create(ada, {})));
    expect([made.length, rig.held("sandboxes").length]).toEqual([2, 3]);
    await refused(at.create(ada, {}), "resource_exhausted", /maxPerSubject/);
    expect((await at.create(eve, { idempotencyKey: "k" })).id).not.toBe(same[0].value.id);

    let turn = 0;
    const ids = [same[0], ...made].map(({ value }) => value.id);
    expect(fulfilled(await race((one) => one.snapshot(ada, ids[turn++ % 3])))).toHaveLength(2);
    await at.delete(ada, ids[0]);
    expect((await at.create(ada, {})).status).toBe("ready");
  });
});

describe("a runtime that fails", () => {
  test("a create that fails leaves nothing, and its key can be used again", async () => {
    const rig = await sandboxRig({ once: { create: "fail-after" } });
    const at = rig.started();
    await refused(at.create(ada, { idempotencyKey: "k" }), "unavailable", /create failed/);
    expect(rig.held("sandboxes")).toEqual([]);
    expect((await at.list(ada, { status: "failed" })).items).toHaveLength(1);
    expect((await at.create(ada, { idempotencyKey: "k" })).status).toBe("ready");
  });

  test("a suspend and a destroy are tried again, and a failed snapshot is removed", async () => {
    const rig = await sandboxRig({ once: { suspend: "fail", destroy: "fail" } });
    const at = rig.started();
    const { id } = await at.create(ada, {});
    rig.fault("snapshot", "fail-after");
    await refused(at.snapshot(ada, id), "unavailable");
    expect([rig.held("snapshots"), (await at.listSnapshots(ada, {})).items]).toEqual([[], []]);
    await refused(at.suspend(ada, id), "unavailable");
    await expect.poll(statusOf(at, id)).toBe("suspended");
    expect(await at.delete(ada, id)).toMatchObject({
      status: "terminated",
      statusMessage: expect.stringContaining("not removed it yet"),
    });
    await expect.poll(() => rig.held("sandboxes")).toEqual([]);
  });

  test("a suspend that failed half-way does not block the next command", async () => {
    const at = (await sandboxRig({ once: { suspend: "fail-after" } })).started();
    const { id } = await at.create(ada, {});
    await refused(at.suspend(ada, id), "unavailable");
    expect((await at.exec(ada, id, { command: "true" })).exitCode).toBe(0);
  });

  test("one that lost a sandbox says so, and it can be deleted", async () => {
    const rig = await sandboxRig();
    const at = rig.started();
    const { id } = await at.create(ada, {});
    rmSync(join(rig.directory, "sandboxes", id), { recursive: true });
    await refused(at.exec(ada, id, { command: "true" }), "failed_precondition", /no longer holds/);
    expect((await at.delete(ada, id)).status).toBe("terminated");
  });

  test("what it cannot do is refused clearly", async () => {
    const rig = await sandboxRig({ without: ["suspend", "snapshot", "connect"] });
    const at = rig.started();
    const { id, idleTimeoutMs } = await at.create(ada, {});
    expect(idleTimeoutMs).toBeUndefined();
    await refused(at.suspend(ada, id), "unimplemented", /"folders" cannot suspend/);
    await refused(at.snapshot(ada, id), "unimplemented", /snapshot/);
    await refused(at.exposePort(ada, id, 80), "unimplemented", /port/);
    await refused(at.create(ada, { image: "alpine" }), "invalid_argument", /"image"/);
    await refused(at.create(ada, { provider: "other" }), "not_found", /choose from folders/);
    await refused(rig.replica({ bare: true }).create(ada, {}), "not_configured");
    const missing = (await sandboxRig({ unavailable: "install folders" })).started();
    await refused(missing.create(ada, {}), "unavailable", /install folders/);
  });

  test("one that suspends by snapshot is resumed to be copied", async () => {
    const at = (await sandboxRig({ without: ["suspend"] })).started();
    const { id } = await at.create(ada, {});
    await write(at, id, "kept", "yes");
    await at.suspend(ada, id);
    const fork = await at.create(ada, { snapshot: (await at.snapshot(ada, id)).id });
    expect(await read(at, fork.id, "kept")).toBe("yes");
  });
});

describe("what is left behind", () => {
  test("strays are removed, but not a hosted provider's, nor another database's", async () => {
    const rig = await sandboxRig();
    const at = rig.started();
    const [kept, deleted] = [await at.create(ada, {}), await at.create(ada, {})];
    const snapshot = await at.snapshot(ada, kept.id);
    await at.delete(ada, deleted.id);
    const unknown = (id) => `${id.slice(0, -8)}00000000`;
    for (const id of [deleted.id, unknown(kept.id), "hosted-notes-1"])
      mkdirSync(join(rig.directory, "sandboxes", id));
    mkdirSync(join(rig.directory, "snapshots", unknown(snapshot.id)));
    const before = [rig.held("sandboxes"), rig.held("snapshots")];

    let isListed = false;
    const onCall = (method, moment) => {
      isListed ||= method === "List" && moment === "after";
    };
    const stranger = rig.started({ database: (await newDatabase()).channel, onCall });
    await expect.poll(() => isListed).toBe(true);
    const theirs = await stranger.create(ada, {});
    await stranger.delete(ada, theirs.id);
    expect([rig.held("sandboxes"), rig.held("snapshots")]).toEqual(before);

    const foreign = await stranger.create(ada, {});
    rig.started();
    await expect.poll(() => rig.held("snapshots")).toEqual([snapshot.id]);
    expect(rig.held("sandboxes")).toEqual([kept.id, foreign.id, "hosted-notes-1"].sort());
  });

  test("a session's sandboxes end with it, even if the daemon died as it was archived", async () => {
    const rig = await sandboxRig();
    const at = rig.started();
    await Promise.all(["s1", "s2"].map((id) => rig.putSession(id, "active")));
    const tied = await at.create(ada, { sessionId: "s1" });
    const detached = await at.create(ada, { sessionId: "s1", cleanup: "disabled" });
    const missed = await at.create(ada, { sessionId: "s2" });
    await Promise.all(["s1", "s2"].map((id) => rig.putSession(id, "archived")));
    await at.endWithSession("s1");
    expect(await statusOf(at, tied.id)()).toBe("terminated");
    expect(rig.held("sandboxes")).toEqual([detached.id, missed.id]);
    rig.started();
    await expect.poll(() => rig.held("sandboxes")).toEqual([detached.id]);
    await refused(at.create(ada, { sessionId: "s1" }), "failed_precondition", /archived/);
    await refused(at.create(ada, { sessionId: "s3" }), "not_found");
  });

  test("a subject who is deleted leaves nothing", async () => {
    const rig = await sandboxRig();
    const at = rig.started();
    const [mine, theirs] = [await at.create(ada, {}), await at.create(eve, {})];
    await at.snapshot(ada, mine.id);
    await at.forget(ada.subject.id);
    expect([rig.held("sandboxes"), rig.held("snapshots")]).toEqual([[theirs.id], []]);
    await refused(at.get(ada, mine.id), "not_found");
  });

  test("the lifecycle is audited and in the transcript", async () => {
    const { started, audits } = await sandboxRig();
    const at = started();
    const { id } = await at.create(ada, {});
    for (const action of ["suspend", "suspend", "resume", "snapshot", "delete", "delete"])
      await at[action](ada, id);
    expect(audits.map(({ operation }) => operation)).toEqual(
      ["create", "suspend", "resume", "snapshot", "delete", "destroy"].map((a) => `sandbox.${a}`),
    );
    expect(audits[0]).toMatchObject({ subject_id: "user:ada", target_id: id, allowed: true });
    const { items } = await at.transcript(ada, id, {});
    expect(items.map(({ seq, content }) => `${seq} ${content.split(/[ :]/)[0]}`)).toEqual([
      ...["1 created", "2 suspended", "3 resumed", "4 took", "5 terminated"],
    ]);
  });
});
