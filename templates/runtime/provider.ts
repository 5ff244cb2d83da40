import { type ChildProcess, spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { mkdir, rm } from "node:fs/promises";
import { join, resolve } from "node:path";
import {
  defineRuntimeProvider,
  GestaltError,
  type RuntimeBackend,
  relayProcess,
} from "gestaltd/sdk";

/** Mirrors config.schema.json. */
interface Config {
  readonly allowUnisolated?: boolean;
}

export default defineRuntimeProvider({
  configure({ allowUnisolated = false }: Config) {
    const root = process.env.GESTALT_STATE_DIR;
    if (!root) throw new Error("GESTALT_STATE_DIR is not set");
    const unavailable = "this runtime isolates nothing; set allowUnisolated to accept that";
    return { ...folderBackend(root), describe: () => (allowUnisolated ? {} : { unavailable }) };
  },
});

/** Runs a command beside a watcher, which kills their whole process group when a pipe from us closes. */
const WATCHED = `( (read _ <&3; kill -9 0) >/dev/null 2>&1 & ); exec "$@" 3<&-`;

/**
 * Replace this with a client of your containers or machines. Files, time-outs and background commands
 * are built on these three methods; add `snapshot`, `suspend`, `connect` and `list` where you can.
 */
function folderBackend(root: string): RuntimeBackend {
  const children = new Map<ChildProcess, string>();
  const kill = (child: ChildProcess) => child.stdio[3]?.destroy();
  return {
    async create({ id }) {
      for (const part of ["work", "tmp"]) await mkdir(join(root, id, part), { recursive: true });
      return { workdir: join(root, id, "work") };
    },

    async exec(id, command) {
      const home = join(root, id, "work");
      if (!existsSync(home)) throw new GestaltError("not_found", `there is no sandbox "${id}"`);
      const cwd = resolve(home, command.cwd ?? ".");
      if (!existsSync(cwd)) throw new GestaltError("invalid_argument", `there is no folder ${cwd}`);
      const child = spawn("/bin/sh", ["-c", WATCHED, "sh", ...command.argv], {
        cwd,
        env: { PATH: process.env.PATH, HOME: home, TMPDIR: join(root, id, "tmp"), ...command.env },
        stdio: ["pipe", "pipe", "pipe", "pipe"],
        detached: true,
      });
      children.set(child, id);
      child.stdio[3]?.once("close", () => children.delete(child));
      return relayProcess(child, command, () => kill(child));
    },

    async destroy(id) {
      for (const [child, owner] of children) if (owner === id) kill(child);
      await rm(join(root, id), { recursive: true, force: true, maxRetries: 3 });
    },
  };
}
