import { expect, onTestFinished, test, vi } from "vitest";
import type { TaskEvent } from "../../sdk/client/schemas/tasks.js";
import { GestaltError } from "../../sdk/errors.js";
import { IndexedDB } from "../../sdk/indexeddb/index.js";
import type { Channel } from "../../sdk/rpc/index.js";
import { load } from "../../test/support/config-fixture.js";
import { ada, newDatabase } from "../../test/support/sandbox-rig.js";
import { Store } from "../store/index.js";
import { createTelemetry, silenced } from "../telemetry/index.js";
import { createTasks } from "./index.js";

const TURN = ["turn.started", "assistant.delta", "turn.completed"];
const DIFF = Buffer.from("+edit\n");
const REQUEST = { prompt: "hi", repository: "acme/app", pullRequest: true };
const never = new AbortController().signal;

/** The task service over one database, with stand-ins for the services that it calls. */
async function rig(diff = DIFF) {
  const [database, { config }] = await Promise.all([newDatabase(), load("")]);
  const turns = new Set<string>();
  const discarded: string[] = [];
  const kept: { taskId: string; since: number }[] = [];
  async function* eventsOf(turnId: string, after: number) {
    for (const [at, type] of TURN.entries())
      if (at >= after) yield [{ turnId, seq: at + 1, type, data: {} }];
  }
  const services = {
    identity: { authenticator: { resume: async (caller) => caller } },
    workspaces: { namedAgents: async () => [], sandboxOf: async () => ({ id: "box" }) },
    sandboxes: {
      get: async () => ({ status: "ready" }),
      endWithSession: async () => {},
      isElsewhere: async () => false,
    },
    agents: {
      providers: { choose: () => ({ name: "simple" }) },
      sessions: { create: async () => ({ id: "session" }) },
      turns: {
        create: async (_caller, _session, { idempotencyKey: id }) => turns.add(id) && { id },
        get: async () => ({ status: "succeeded" }),
      },
      events: { watch: async (_caller, id, { after }) => ({ batches: eventsOf(id, after) }) },
    },
    checkouts: {
      resolve: () => ({ name: "acme/app", url: "", github: { owner: "acme", repo: "app" } }),
      begin: async () => ({ baseBranch: "main", baseCommit: "a" }),
      collect: async () => ({ headCommit: "b", diff, files: 1 }),
      push: async () => {},
      openPullRequest: async () => "pull/1",
      kept: async () => kept,
      discard: async (id) => discarded.push(id),
    },
  };

  /** `onCommit` runs before each commit, and may hold it up. */
  function replica(onCommit?: () => unknown) {
    const channel: Channel = {
      async unary(method, request, options) {
        if (method.descriptor.name === "Batch") await onCommit?.();
        return database.channel.unary(method, request, options);
      },
      stream: (...call) => database.channel.stream(...call),
      close() {},
    };
    const store = new Store(new IndexedDB(channel));
    const tasks = createTasks({ ...services, store, telemetry: createTelemetry(silenced(config)) });
    onTestFinished(tasks.stop);
    return tasks;
  }
  return { replica, turns, discarded, kept, services, records: database.store.tasks };
}

async function eventsIn(batches: AsyncIterable<TaskEvent[]>): Promise<TaskEvent[]> {
  const events: TaskEvent[] = [];
  for await (const batch of batches) events.push(...batch);
  return events;
}

const outline = (events: TaskEvent[]) => events.map(({ seq, type, data }) => [seq, type, data]);

test("a task that is taken over at any commit has the same stream, and one turn", async () => {
  const { replica, turns, records } = await rig();
  let commits = 0;
  const steady = replica(() => commits++);
  const { id } = await steady.create(ada, REQUEST);
  const expected = outline(await eventsIn(await steady.watch(ada, id, 0, never)));
  expect(expected.at(-1)).toContain("task.completed");
  expect(commits).toBeGreaterThan(10);

  // The first commit makes the task, which nobody has been told of until then.
  for (let frozenAt = 2; frozenAt <= commits; frozenAt++) {
    let count = 0;
    let thaw = () => {};
    let announce = () => {};
    const frozen = new Promise<void>((resolve) => (announce = resolve));
    const first = replica(() => {
      if (++count !== frozenAt) return undefined;
      announce();
      return new Promise<void>((resolve) => (thaw = resolve));
    });
    const { id, branch } = await first.create(ada, REQUEST);
    await frozen;
    // As when its lease has run out.
    await records.workers.clear();
    const second = replica();
    second.start();
    const events = await eventsIn(await second.watch(ada, id, 0, never));
    thaw();
    await Promise.all([first.stop(), second.stop()]);

    const same = expected.map(([seq, type, data]) =>
      type === "task.pushed" ? [seq, type, { branch }] : [seq, type, data],
    );
    expect(outline(events), `frozen at commit ${frozenAt}`).toEqual(same);
    expect(await eventsIn(await steady.watch(ada, id, 0, never))).toEqual(events);
    expect((await steady.diff(ada, id)).bytes.equals(DIFF)).toBe(true);
    expect([...turns].filter((key) => key.includes(id))).toHaveLength(1);
  }
});

test("a task past its retention is deleted, with its events, diff and clone", async () => {
  const inTwoParts = Buffer.alloc(1024 * 1024 + 1, "+edit\n");
  const { replica, records, discarded } = await rig(inTwoParts);
  const tasks = replica();
  const [old, recent] = [await tasks.create(ada, REQUEST), await tasks.create(ada, REQUEST)];
  for (const { id } of [old, recent]) await eventsIn(await tasks.watch(ada, id, 0, never));
  const record = await records.get(old.id);
  await records.commit(record, { ...record, dueAt: 1, completedAt: 1 }, []);
  tasks.start();
  await expect.poll(() => records.get(old.id)).toBeUndefined();
  expect(await records.events(old.id, 0, 10)).toEqual([]);
  expect(await records.diff(old.id, "b")).toHaveLength(0);
  expect(new Set(discarded)).toEqual(new Set([old.id]));

  expect((await tasks.diff(ada, recent.id)).bytes.equals(inTwoParts)).toBe(true);
  await tasks.forget(ada.subject.id);
  expect((await tasks.list(ada, {})).items).toEqual([]);
});

test("a clone goes once another replica has released its task, or it is old and has none", async () => {
  const { replica, records, discarded, kept } = await rig();
  const tasks = replica();
  const [resting, released] = [await tasks.create(ada, REQUEST), await tasks.create(ada, REQUEST)];
  for (const { id } of [resting, released]) await eventsIn(await tasks.watch(ada, id, 0, never));
  const record = await records.get(released.id);
  await records.commit(record, { ...record, phase: "released" }, []);
  for (const taskId of ["foreign", resting.id, released.id])
    kept.push({ taskId, since: Date.now() });
  kept.push({ taskId: "forgotten", since: 0 });
  tasks.start();
  await expect.poll(() => discarded).toEqual([released.id, "forgotten"]);
});

test("a task whose sandbox is elsewhere is left for a while, and then fails with the reason", async () => {
  const { replica, services } = await rig();
  const why = "sandbox box lives on another replica's machine";
  const isElsewhere = vi.fn(async () => true);
  services.sandboxes.isElsewhere = isElsewhere;
  services.checkouts.begin = () => Promise.reject(new GestaltError("failed_precondition", why));
  const tasks = replica();
  const { id } = await tasks.create(ada, REQUEST);
  tasks.start();
  await expect.poll(() => isElsewhere.mock.calls.length).toBeGreaterThan(1);
  expect(await tasks.get(ada, id)).toMatchObject({ status: "pending" });

  const now = performance.now.bind(performance);
  const clock = vi.spyOn(performance, "now").mockImplementation(() => now() + 30_000);
  onTestFinished(() => clock.mockRestore());
  await eventsIn(await tasks.watch(ada, id, 0, never));
  expect(await tasks.get(ada, id)).toMatchObject({ status: "failed", statusMessage: why });
});
