import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { join } from "node:path";
import { promisify } from "node:util";
import type { Client } from "../sdk/client/index.js";
import { GitServer } from "../test/support/git-server.js";
import { type Benchmark, mediansInTurns, millisecondsOf } from "./figure.js";
import { withDaemon } from "./subjects.js";

const FILES = 5000;
const LINES = 40;
const ROUNDS = 7;

/** On bubblewrap. Both sides clone from the same loopback server, to the same disk. */
export const tasks: Benchmark = async () => {
  const server = await new GitServer().start();
  try {
    const repository = server.create("large", sourceFiles());
    const options = {
      sources: { editor: "agent:test/fixtures/editing-agent.ts" },
      overlay: {
        runtime: {},
        server: { tasks: { allowedHosts: ["127.0.0.1"] } },
        providers: {
          agent: { simple: null, editor: { source: "./editor", indexeddb: { provider: "main" } } },
        },
      },
    };
    return await withDaemon(options, async ({ client, home }) => {
      const env = { PATH: process.env.PATH, HOME: home, GIT_CONFIG_NOSYSTEM: "1" };
      let clones = 0;
      const clone = () =>
        promisify(execFile)("git", ["clone", repository, join(home, `clone-${++clones}`)], { env });
      const cost = await mediansInTurns(ROUNDS, {
        task: () => overheadOfTask(client, repository),
        clone: () => millisecondsOf(clone),
      });
      return [
        {
          name: "A task with a push and without its agent's time, to `git clone` of 5,000 files",
          unit: "ms",
          measured: cost("task"),
          baseline: cost("clone"),
          target: { atMost: 3 },
        },
      ];
    });
  } finally {
    await server.stop();
  }
};

/** From the request until the diff is in hand, less the time that the turn ran. */
async function overheadOfTask({ tasks, agent }: Client, repository: string): Promise<number> {
  const begunAt = performance.now();
  const { id } = await tasks.create({ prompt: "Add a note", repository, push: true });
  for await (const _event of tasks.stream(id));
  const { files } = await tasks.diff(id);
  const ms = performance.now() - begunAt;

  const { status, statusMessage, pushed, turnId } = await tasks.get(id);
  if (status !== "completed" || !pushed || files !== 1 || !turnId)
    throw new Error(`the task did not push one edit: ${status}, ${statusMessage}`);
  const { startedAt, completedAt } = await agent.turns.get(turnId);
  if (!startedAt || !completedAt) throw new Error("the turn has no times");
  return ms - (Date.parse(completedAt) - Date.parse(startedAt));
}

/** About 2 KiB each, in 100 folders, and no two alike. */
function sourceFiles(): Record<string, string> {
  const files = Array.from({ length: FILES }, (_, file) => {
    const lines = Array.from({ length: LINES }, (_, line) => {
      const value = createHash("sha256").update(`${file}:${line}`).digest("hex").slice(0, 24);
      return `export const value${line} = "${value}";\n`;
    });
    return [`src/part-${file % 100}/file-${file}.ts`, lines.join("")];
  });
  return Object.fromEntries(files);
}
