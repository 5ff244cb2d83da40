import { execFile } from "node:child_process";
import { promisify } from "node:util";
import type { CommandResult } from "../sdk/client/index.js";
import type { DaemonProcess } from "../test/support/daemon-process.js";
import { type Benchmark, type Figure, mediansInTurns, millisecondsOf } from "./figure.js";
import { withDaemon } from "./subjects.js";

const TRUE = { command: "true" };
/** The least that gives a program namespaces of its own. */
const BARE_BWRAP = ["--unshare-all", "--ro-bind", "/", "/", "--proc", "/proc", "--dev", "/dev"];

const run = (program: string, ...args: string[]) =>
  promisify(execFile)(program, args, { env: { PATH: process.env.PATH } });

/** On the default config, whose runtime is bubblewrap. */
export const sandboxes: Benchmark = () =>
  withDaemon({}, async (daemon) => {
    const [runtime] = (await daemon.client.sandboxes.runtimes()).items;
    if (runtime?.status !== "ready") throw new Error(`no sandbox can be made: ${runtime?.reason}`);
    return [await creation(daemon), await warmCommand(daemon), await suspension(daemon)];
  });

async function creation({ client: { sandboxes } }: DaemonProcess): Promise<Figure> {
  const cost = await mediansInTurns(51, {
    async sandbox() {
      const startedAt = performance.now();
      const { id } = await sandboxes.create();
      check(await sandboxes.exec(id, TRUE));
      const ms = performance.now() - startedAt;
      await sandboxes.delete(id);
      return ms;
    },
    bare: () => millisecondsOf(() => run("bwrap", ...BARE_BWRAP, "true")),
  });
  return {
    name: "A new sandbox and its first command, to `bwrap … true`",
    unit: "ms",
    measured: cost("sandbox"),
    baseline: cost("bare"),
    target: { atMost: 10 },
  };
}

async function warmCommand({ client: { sandboxes } }: DaemonProcess): Promise<Figure> {
  const { id } = await sandboxes.create();
  const cost = await mediansInTurns(301, {
    sandbox: () => millisecondsOf(() => sandboxes.exec(id, TRUE).then(check)),
    bare: () => millisecondsOf(() => run("sh", "-c", "true")),
  });
  await sandboxes.delete(id);
  return {
    name: "A command in a warm sandbox, to `sh -c true`",
    unit: "ms",
    measured: cost("sandbox"),
    baseline: cost("bare"),
    target: { atMost: 5 },
  };
}

/** Counts what a sandbox adds to the daemon's descendants, and follows those that lose their parent. */
async function suspension({ client: { sandboxes }, pid }: DaemonProcess): Promise<Figure> {
  const before = await family([pid]);
  const added = (pids: number[]) => pids.filter((one) => !before.includes(one));
  const { id } = await sandboxes.create();
  check(await sandboxes.exec(id, { command: "sleep 600 & sleep 600", background: true }));
  const running = added(await family([pid]));
  await sandboxes.suspend(id);
  const suspended = added(await family([pid, ...running]));
  await sandboxes.delete(id);
  return {
    name: "A suspended sandbox, to a running one",
    unit: "processes",
    measured: suspended.length,
    baseline: running.length,
    target: { atMost: 0 },
  };
}

/** Those of `roots` that exist, and all their descendants. */
async function family(roots: readonly number[]): Promise<number[]> {
  const { stdout } = await run("ps", "-e", "-o", "pid=,ppid=");
  const rows = stdout.trim().split("\n");
  const all = rows.map((row) => row.trim().split(/\s+/).map(Number));
  const found = new Set(all.flatMap(([pid = 0]) => (roots.includes(pid) ? pid : [])));
  for (const one of found) for (const [pid = 0, parent] of all) if (parent === one) found.add(pid);
  return [...found];
}

function check({ exitCode, stderr }: CommandResult): void {
  if (exitCode !== 0) throw new Error(`a command exited with ${exitCode}: ${stderr}`);
}
