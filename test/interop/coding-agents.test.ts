import { existsSync, realpathSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import type { TaskEvent } from "../../sdk/client/index.js";
import { sharedDaemon } from "../support/daemon.js";
import { GitServer } from "../support/git-server.js";
import { BUBBLEWRAP, describeNeeding, GIT, type Need } from "../support/needs.js";
import { COMMAND, codingModel, EDIT, LAST_WORDS } from "./coding-model.js";

const MODULES = join(import.meta.dirname, "node_modules");
/** A `node_modules` that has Claude Code's adapter, Copilot and `node@22`. They are too heavy for CI. */
const MORE_MODULES = process.env.MORE_CODING_AGENTS;
const KEY = "dummy-key-of-the-operator";

const AGENTS = [
  { name: "opencode", modules: MODULES, program: `opencode-linux-${process.arch}/bin/opencode` },
  { name: "codex", modules: MODULES, program: ".bin/codex-acp", model: "gpt-5.4" },
  // With no model, it first asks one which to use.
  { name: "gemini", modules: MODULES, program: ".bin/gemini", model: "gemini-2.5-pro" },
  ...(MORE_MODULES
    ? [
        { name: "claude", modules: MORE_MODULES, program: ".bin/claude-agent-acp" },
        { name: "copilot", modules: MORE_MODULES, program: ".bin/copilot" },
      ]
    : []),
];

const INSTALLED: Need = {
  name: 'the coding agents ("npm ci --prefix test/interop --ignore-scripts")',
  isMet: async () => AGENTS.every(({ modules, program }) => existsSync(join(modules, program))),
};

describeNeeding("a task with a real coding agent", [BUBBLEWRAP, GIT, INSTALLED], () => {
  const git = new GitServer();
  const vendor = codingModel(KEY);
  beforeAll(() => Promise.all([git.start(), vendor.start()]));
  afterAll(() => Promise.all([git.stop(), vendor.stop()]));

  const daemon = sharedDaemon(() => {
    const agents = AGENTS.map(({ name, modules, program }) => {
      const folder = realpathSync(modules);
      const env = { PATH: `${folder}/.bin:/.sandbox/bin:/usr/bin:/bin` };
      return [name, { command: join(folder, program), ...(name === "claude" && { env }) }];
    });
    const credentials = {
      anthropic: { secret: KEY, baseUrl: vendor.url },
      openai: { secret: KEY, baseUrl: `${vendor.url}/v1` },
      gemini: { secret: KEY, baseUrl: vendor.url },
    };
    const config = { agents: Object.fromEntries(agents), credentials };
    const readOnlyPaths = [...new Set(AGENTS.map(({ modules }) => realpathSync(modules)))];
    return {
      env: { PATH: process.env.PATH ?? "" },
      overlay: {
        server: { tasks: { allowedHosts: ["127.0.0.1"] } },
        runtime: { providers: { bubblewrap: { config: { readOnlyPaths } } } },
        providers: { agent: { simple: null, acp: { source: "acp", indexeddb: {}, config } } },
      },
    };
  });

  /** The variables and arguments of every process in a sandbox, and the files that hold the key. */
  async function lookInside(sandboxId: string) {
    const run = async (command: string) =>
      (await daemon.client.sandboxes.exec(sandboxId, { command })).stdout;
    return {
      processes: await run("cat /proc/[0-9]*/environ /proc/[0-9]*/cmdline"),
      // The brackets keep the key itself out of the sandbox.
      filesWithKey: await run(`grep -rlI '[${KEY[0]}]${KEY.slice(1)}' "$HOME" /workspace /tmp`),
      files: await run("ls"),
    };
  }

  const slow = { timeout: 180_000 };
  test.for(AGENTS)("$name edits, runs a command and pushes", slow, async ({ name, model }) => {
    const { tasks, agent } = daemon.client;
    const repository = git.create(name, { "README.md": "An app\n" });
    const prompt = "Write a greeting, and copy it";
    const { id, sandboxId } = await tasks.create({
      prompt,
      repository,
      agent: name,
      model,
      push: true,
    });

    const events: TaskEvent[] = [];
    const views: Awaited<ReturnType<typeof lookInside>>[] = [];
    for await (const event of tasks.stream(id)) {
      events.push(event);
      const { type, turnId, data } = event;
      if (type !== "interaction.requested" || !turnId) continue;
      views.push(await lookInside(sandboxId));
      await agent.interactions.resolve(turnId, String(data.interaction_id), { approved: true });
    }

    const task = await tasks.get(id);
    expect(task, task.statusMessage).toMatchObject({ status: "completed", pushed: true });
    expect(task.outputText).toContain(LAST_WORDS);
    const changed = events.filter(({ type }) => type === "file.changed");
    expect(changed.map(({ data }) => data.path)).toContain(EDIT.path);

    // It asked before each act, and left nothing of its own in the repository.
    expect(views.map(({ files }) => files)).toEqual(["README.md\n", `README.md\n${EDIT.path}\n`]);
    expect(git.git(name, "diff", "--name-only", "main", task.branch)).toBe(
      `${COMMAND.makes}\n${EDIT.path}\n`,
    );
    expect(git.git(name, "show", `${task.branch}:${EDIT.path}`)).toBe(EDIT.text);

    // The model answers only to the key, which the sandbox did not have.
    for (const { processes, filesWithKey } of views) {
      expect(processes).toContain("node_modules/");
      expect(processes).not.toContain(KEY);
      expect(filesWithKey).toBe("");
    }
    expect(JSON.stringify(events)).not.toContain(KEY);
    await daemon.client.sandboxes.delete(sandboxId);
  });
});
