import { execFileSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import {
  chmodSync,
  chownSync,
  cpSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { PACKAGE_ROOT } from "../../internal/config/package-root.js";
import { Sandbox } from "../../sdk/gen/gestalt/ext/v1/sandbox_pb.js";
import type { JsonObject } from "../../sdk/json.js";
import { createClient } from "../../sdk/rpc/index.js";
import { Box, type Spec } from "../../sdk/testing/runtime/fixture.js";
import { spawnProvider } from "../../sdk/testing/spawn-provider.js";

const MAIN = "dist/providers/runtime/bubblewrap/main.js";
const NOBODY = 65534;
const IS_ROOT = process.getuid?.() === 0;

/** Root tests both kinds of daemon. Anyone else can only be themselves. */
export const USERS = IS_ROOT ? (["root", "a user"] as const) : (["a user"] as const);

export type BubblewrapProcess = Awaited<ReturnType<BubblewrapSite["start"]>>;

/** A folder with a copy of the built provider, since another user may be unable to read the checkout. */
export class BubblewrapSite {
  readonly folder = realpathSync(mkdtempSync(join(tmpdir(), "gestalt-")));
  readonly egressSocket = join(this.folder, "egress.sock");
  readonly #changesUser: boolean;
  #made = 0;

  constructor(user: (typeof USERS)[number]) {
    this.#changesUser = IS_ROOT && user !== "root";
    chmodSync(this.folder, 0o755);
    for (const path of ["package.json", MAIN, "dist/chunks", "dist/packs"]) {
      const filter = (file: string) => !file.endsWith(".map");
      cpSync(join(PACKAGE_ROOT, path), join(this.folder, path), { recursive: true, filter });
    }
  }

  /** Makes a path the daemon's user's. */
  own(path: string): string {
    if (this.#changesUser) chownSync(path, NOBODY, NOBODY);
    return path;
  }

  newFolder(name = `folder-${this.#made++}`, mode = 0o700): string {
    mkdirSync(join(this.folder, name), { recursive: true, mode });
    return this.own(join(this.folder, name));
  }

  /** `home` is the folder of the daemon's config. */
  async start(config: JsonObject = {}, home = this.newFolder(), node = process.execPath) {
    const state = join(home, ".gestaltd/runtimes/bubblewrap");
    const asNobody = `chown ${NOBODY} "\${GESTALT_PLUGIN_SOCKET%/*}" && exec setpriv --reuid=${NOBODY} --regid=${NOBODY} --clear-groups "$@"`;
    const provider = await spawnProvider(
      ["sh", "-c", this.#changesUser ? asNobody : 'exec "$@"', "sh", node, join(this.folder, MAIN)],
      config,
      { env: { GESTALT_STATE_DIR: state, GESTALT_SANDBOX_EGRESS_SOCKET: this.egressSocket } },
    );
    const rpc = createClient(Sandbox, provider.channel);
    const create = async (changes: Partial<Pick<Spec, "id" | "egress" | "snapshot">> = {}) => {
      const spec = { id: `box-${this.#made++}`, ...changes };
      return new Box(rpc, spec, (await rpc.create(spec)).workdir);
    };
    return { ...provider, rpc, create, home, state };
  }

  async startForTest(...args: Parameters<BubblewrapSite["start"]>) {
    const started = await this.start(...args);
    onTestFinished(() => started.close());
    return started;
  }

  remove(): void {
    execFileSync("sh", ["-c", 'chmod -R u+rwX "$0" && rm -rf "$0"', this.folder]);
  }
}

/** The pids of this machine's processes that have `text` in their arguments, or among their mounts. */
export function processesNaming(text: string, file: "cmdline" | "mountinfo" = "cmdline"): number[] {
  const textOf = (pid: number) => {
    try {
      return readFileSync(`/proc/${pid}/${file}`, "utf8");
    } catch {
      return "";
    }
  };
  const pids = readdirSync("/proc").map(Number).filter(Number.isInteger);
  return pids.filter((pid) => textOf(pid).includes(text));
}

/** Leaves a process running, and gives a text that only its arguments hold. */
export async function leaveProcess(box: Box): Promise<string> {
  const name = randomUUID();
  await box.sh(`setsid sh -c 'sleep 300; :' ${name} &`);
  return name;
}
