import { type ChildProcess, execFile, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chownSync, mkdtempSync, realpathSync, rmSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { promisify } from "node:util";

const START_TIMEOUT_MS = 60_000;

type Command = readonly [string, ...string[]];

/** A port of 127.0.0.1 that was free a moment ago, for a server that cannot choose its own. */
export async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

/** A third party's server, in a folder of its own and a scrubbed environment. */
export class ServiceProcess {
  readonly folder = realpathSync(mkdtempSync(join(tmpdir(), "gestalt-service-")));
  /** The end of what it has printed. */
  output = "";
  readonly #user: { uid?: number; gid?: number } = {};
  #child: ChildProcess | undefined;
  #exited: Promise<unknown> = Promise.resolve();

  /** Databases refuse to run as root, so with `unprivileged` root runs them as nobody. */
  constructor({ unprivileged = false } = {}) {
    if (!unprivileged || process.getuid?.() !== 0) return;
    const id = (flag: string) => Number(execFileSync("id", [flag, "nobody"], { encoding: "utf8" }));
    const [uid, gid] = [id("-u"), id("-g")];
    this.#user = { uid, gid };
    chownSync(this.folder, uid, gid);
  }

  get pid(): number | undefined {
    return this.#child?.pid;
  }

  /** Runs one of its tools to the end, as the server's user. */
  async run([command, ...args]: Command): Promise<string> {
    const options = { ...this.#options(), timeout: START_TIMEOUT_MS };
    return (await promisify(execFile)(command, args, options)).stdout;
  }

  /** Resolves when `probe` first does. Rejects with the server's output if it exits before. */
  async start([command, ...args]: Command, probe: () => Promise<unknown>): Promise<void> {
    const child = spawn(command, args, { ...this.#options(), stdio: ["ignore", "pipe", "pipe"] });
    this.#child = child;
    this.#exited = once(child, "exit").catch((error: Error) => {
      this.output += error.message;
    });
    for (const stream of [child.stdout, child.stderr]) {
      stream.setEncoding("utf8").on("data", (text: string) => {
        this.output = (this.output + text).slice(-16_384);
      });
    }
    for (const deadline = Date.now() + START_TIMEOUT_MS; ; await delay(50)) {
      try {
        return void (await probe());
      } catch (cause) {
        const isRunning = child.exitCode === null && child.signalCode === null;
        if (isRunning && Date.now() < deadline) continue;
        throw new Error(`${command} did not start:\n${this.output}`, { cause });
      }
    }
  }

  async stop(signal: NodeJS.Signals): Promise<void> {
    this.#child?.kill(signal);
    await this.#exited;
  }

  async dispose(signal: NodeJS.Signals = "SIGKILL"): Promise<void> {
    await this.stop(signal);
    rmSync(this.folder, { recursive: true, force: true, maxRetries: 5 });
  }

  #options() {
    const env = { PATH: `${process.env.PATH}:/usr/sbin`, HOME: this.folder };
    return { ...this.#user, cwd: this.folder, env };
  }
}
