import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import type { NewTask, Task, TaskEvent } from "../../sdk/client/index.js";
import { sharedDaemon } from "../support/daemon.js";
import { runCli } from "../support/gestalt-cli.js";
import { GitServer } from "../support/git-server.js";
import { describeNeeding, GIT } from "../support/needs.js";
import { FOLDER_RUNTIME, FOLDER_SOURCES } from "../support/sandbox-doors.js";

const QUOTA = 4;

describeNeeding("tasks", [GIT], () => {
  const server = new GitServer();
  let repository = "";
  beforeAll(async () => {
    await server.start();
    repository = server.create("app", { "README.md": "Hello\n" });
    server.commit("app", { "NEXT.md": "Soon\n" }, "next");
  });
  afterAll(() => server.stop());
  const daemon = sharedDaemon({
    sources: FOLDER_SOURCES,
    env: { PATH: process.env.PATH ?? "" },
    overlay: {
      runtime: FOLDER_RUNTIME,
      plugins: { notes: null, httpbin: null },
      providers: { cache: { memory: null } },
      server: { tasks: { allowedHosts: ["127.0.0.1"] }, sandboxes: { maxPerSubject: QUOTA } },
    },
  });

  const create = (more: Partial<NewTask> = {}) =>
    daemon.client.tasks.create({ prompt: "hi", repository, agent: "simple", ...more });
  const exec = ({ sandboxId }: Task, command: string) =>
    `call sandbox.exec ${JSON.stringify({ sandboxId, command })}`;
  const edit = ({ sandboxId }: Task, command: string) =>
    daemon.client.sandboxes.exec(sandboxId, { command });

  /** Follows a task to its end, and approves what it asks. */
  async function finish({ id }: Task) {
    const { tasks, agent } = daemon.client;
    const events: TaskEvent[] = [];
    for await (const event of tasks.stream(id)) {
      events.push(event);
      if (event.type !== "interaction.requested") continue;
      const { turnId = "", interactionId = "" } = await tasks.get(id);
      if (interactionId === event.data.interaction_id)
        await agent.interactions.resolve(turnId, interactionId, { approved: true });
    }
    expect(events.map(({ seq }) => seq)).toEqual(events.map((_, at) => at + 1));
    return { ...(await tasks.get(id)), events };
  }

  async function until({ id }: Task, type: string, after = 0) {
    for await (const event of daemon.client.tasks.stream(id, { after }))
      if (event.type === type) return;
    throw new Error(`the task ended without ${type}`);
  }

  const endsOf = (events: TaskEvent[]) =>
    events
      .map(({ type }) => type)
      .filter((type) => /^task\.(completed|failed|canceled)/.test(type));

  test("a task that changed nothing pushes nothing, and a follow-up's edit is pushed", async () => {
    const { tasks, agent, sandboxes } = daemon.client;
    const request = { push: true, branch: "next", idempotencyKey: "first" };
    const [created, again] = await Promise.all([create(request), create(request)]);
    expect(again.id).toBe(created.id);
    await expect(create({ ...request, prompt: "other" })).rejects.toMatchObject({ status: 409 });

    const idle = await finish(created);
    expect(idle).toMatchObject({ status: "completed", statusMessage: "nothing was changed" });
    expect(idle).toMatchObject({ pushed: false, baseBranch: "next", changes: { files: 0 } });
    expect(server.git("app", "branch", "--list", idle.branch)).toBe("");
    const [briefing] = (await agent.turns.get(idle.turnId ?? "")).messages;
    expect(briefing?.text).toContain(idle.sandboxId);
    expect(briefing?.text).toContain((await sandboxes.get(idle.sandboxId)).workdir);
    await expect(tasks.retry(idle.id)).rejects.toMatchObject({ status: 409 });

    await sandboxes.suspend(idle.sandboxId);
    const message = { prompt: exec(idle, "printf 'caf\\351\\n' >> NEXT.md"), idempotencyKey: "m" };
    await tasks.message(idle.id, message);
    await tasks.message(idle.id, message);
    await tasks.message(idle.id, { prompt: exec(idle, "echo two > two.txt") });
    const done = await finish(idle);
    expect(done).toMatchObject({ status: "completed", pushed: true, changes: { files: 2 } });
    expect(done.events.slice(0, idle.lastSeq)).toEqual(idle.events);
    expect(endsOf(done.events)).toEqual(["task.completed", "task.completed"]);
    expect(server.git("app", "show", `${done.branch}:two.txt`)).toBe("two\n");
    expect(server.git("app", "rev-list", "--count", `next..${done.branch}`)).toBe("2\n");

    await sandboxes.delete(done.sandboxId);
    const { diff, encoding } = await tasks.diff(done.id);
    expect(Buffer.from(diff, encoding).toString("latin1")).toContain("+caf\xe9\n");
    const url = `${daemon.url}/api/v1/tasks/${done.id}`;
    const patch = await (await fetch(`${url}/diff?format=patch`)).arrayBuffer();
    expect(Buffer.from(patch)).toEqual(Buffer.from(diff, encoding));
    const headers = { "last-event-id": String(done.lastSeq - 1) };
    const tail = await (await fetch(`${url}/stream?after=0`, { headers })).text();
    expect(tail.match(/^id: .*/gm)).toEqual([`id: ${done.lastSeq}`]);
    await expect(tasks.message(done.id, { prompt: "more" })).rejects.toThrow(/has ended/);
  });

  test("work is kept when the agent fails, the task is canceled or the push is refused", async () => {
    const { tasks } = daemon.client;
    const task = await finish(await create({ push: true, newBranch: "fix/it" }));
    await edit(task, "echo a > a.txt");
    await tasks.message(task.id, { prompt: "scenario:error" });
    expect(await finish(task)).toMatchObject({ status: "failed", changes: { files: 1 } });

    const { lastSeq } = await tasks.message(task.id, { prompt: exec(task, "echo c > c.txt") });
    await until(task, "interaction.requested", lastSeq);
    await edit(task, "echo b > b.txt");
    expect(await tasks.get(task.id)).toMatchObject({ interactionId: expect.any(String) });
    const canceled = await tasks.cancel(task.id, { reason: "enough" });
    expect(canceled).toMatchObject({ status: "canceled", statusMessage: "enough", pushed: false });
    expect((await tasks.diff(task.id)).diff).toContain("+++ b/b.txt");
    expect((await tasks.list({ status: "canceled" })).items.map(({ id }) => id)).toEqual([task.id]);

    server.refusal = "the branch is frozen";
    const refused = await finish(await tasks.retry(task.id));
    server.refusal = undefined;
    expect(refused).toMatchObject({ status: "failed", pushed: false, changes: { files: 3 } });
    expect(refused.statusMessage).toContain("the branch is frozen");

    const retried = await runCli(daemon.url, ["task", "retry", task.id, "--wait"]);
    expect(retried).toMatchObject({ code: 0, stderr: expect.stringContaining("Pushed fix/it") });
    expect((await tasks.get(task.id)).turnId).toBe(refused.turnId);
    expect(server.git("app", "show", "fix/it:c.txt")).toBe("c\n");
    const { stdout } = await runCli(daemon.url, ["task", "diff", task.id]);
    expect(stdout).toBe((await tasks.diff(task.id)).diff);
  });

  test("bad input is refused, or fails the task, with its cause", async () => {
    for (const [fields, cause] of [
      [{ prompt: " \n" }, /"prompt" is blank/],
      [{ agent: "nobody" }, /"agent" names no agent; choose from .*simple/],
      [{ branch: "--upload-pack=x" }, /"branch"/],
      [{ branch: "main", newBranch: "main" }, /"newBranch" must differ/],
      [{ pullRequest: true }, /needs a repository on GitHub/],
    ] as const)
      await expect(create(fields)).rejects.toMatchObject({
        status: 400,
        message: expect.stringMatching(cause),
      });
    const args = ["task", "create", "hi", "-r", repository, "--branch", "absent", "--wait"];
    const outcome = await runCli(daemon.url, [...args, "--agent", "simple"]);
    expect(outcome).toMatchObject({ code: 1, stderr: expect.stringMatching(/failed: .*absent/) });
    const taken = await finish(await create({ branch: "next", newBranch: "main", push: true }));
    expect(taken).toMatchObject({
      status: "failed",
      statusMessage: expect.stringMatching(/already has/),
    });
  });

  test("a task ends with the API token that began it", async () => {
    const { tokens, tasks, agent } = daemon.client;
    const { id, token } = await tokens.create({ name: "t", permissions: [{ plugin: "sandbox" }] });
    const narrowed = daemon.as(token).client.tasks;
    const request = { prompt: "scenario:clarify", repository, agent: "simple" };
    await expect(
      narrowed.create({ ...request, toolRefs: [{ plugin: "sessions" }] }),
    ).rejects.toMatchObject({ status: 403 });
    const task = await narrowed.create(request);
    expect((await narrowed.list()).items.map(({ id }) => id)).toEqual([task.id]);
    await until(task, "interaction.requested");
    await tokens.revoke(id);
    await until(task, "task.failed");
    const { statusMessage, turnId = "" } = await tasks.get(task.id);
    expect(statusMessage).toMatch(/no longer valid/);
    expect((await agent.turns.get(turnId)).status).toBe("canceled");
  });

  test("tasks go on after kill -9, and take the sandboxes of ended ones at the quota", async () => {
    const { tasks } = daemon.client;
    const slow = server.create("slow", { "README.md": "Hello\n" });
    const [held, freed] = [join(server.root, "held"), join(server.root, "freed")];
    writeFileSync(
      join(server.folderOf("slow"), "hooks", "pre-receive"),
      `#!/bin/sh\n: > '${held}'\nfor i in $(seq 600); do [ -e '${freed}' ] && exit 0; sleep 0.05; done\n`,
    );
    const pushing = await finish(await create({ repository: slow, push: true }));
    await edit(pushing, "echo a > a.txt");
    await tasks.message(pushing.id, { prompt: "hi" });
    await expect.poll(() => existsSync(held)).toBe(true);
    const waiting = await create({ push: true });
    await tasks.message(waiting.id, { prompt: exec(waiting, "echo once >> log.txt") });
    await until(waiting, "interaction.requested");
    const fresh = await create();
    await daemon.stop("SIGKILL");
    writeFileSync(freed, "");
    await daemon.start();

    const ended = await Promise.all([pushing, waiting, fresh].map(finish));
    expect(ended.map(({ events }) => endsOf(events))).toEqual([
      ["task.completed", "task.completed"],
      ["task.completed"],
      ["task.completed"],
    ]);
    expect(server.git("slow", "show", `${pushing.branch}:a.txt`)).toBe("a\n");
    expect(server.git("app", "show", `${waiting.branch}:log.txt`)).toBe("once\n");
    const first = await tasks.list({ limit: QUOTA });
    const older = await tasks.list({ cursor: first.cursor });
    expect(first.items[0]?.id).toBe(fresh.id);
    const released = older.items.find(({ branch }) => branch === "fix/it");
    expect((await daemon.client.sandboxes.get(released?.sandboxId ?? "")).status).toBe(
      "terminated",
    );
    expect((await tasks.diff(released?.id ?? "")).files).toBe(3);
  });
});
