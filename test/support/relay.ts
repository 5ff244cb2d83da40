import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, mkdtempSync, realpathSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { PACKAGE_ROOT } from "../../internal/config/package-root.js";
import { eventually } from "../../sdk/testing/contract.js";

interface RelayOptions {
  readonly url: string;
  readonly name: string;
  readonly token?: string | undefined;
  /** Further arguments of `gestalt relay`. */
  readonly flags?: readonly string[];
}

/** The built `gestalt relay`, in a scrubbed environment and a home that outlasts restarts. */
export class RelayProcess {
  readonly home = realpathSync(mkdtempSync(join(tmpdir(), "gestalt-")));
  /** What the latest process has printed. */
  output = "";
  /** Resolves to its exit code, once the program that it ran has ended too. */
  exited: Promise<unknown> = Promise.resolve();
  readonly #options: RelayOptions;
  #child: ChildProcess | undefined;

  constructor(options: RelayOptions) {
    this.#options = options;
    chmodSync(this.home, 0o755);
  }

  /** Resolves once it is connected, and rejects with its output if it ends first. */
  async start(changes: Partial<RelayOptions> = {}): Promise<this> {
    const { url, name, token, flags = [] } = { ...this.#options, ...changes };
    const args = [join(PACKAGE_ROOT, "cmd/gestalt/bin.js"), "relay", "--name", name, ...flags];
    const child = spawn(process.execPath, args, {
      cwd: this.home,
      env: { PATH: process.env.PATH, HOME: this.home, GESTALT_URL: url, GESTALT_API_KEY: token },
      stdio: ["ignore", "ignore", "pipe"],
    });
    let hasEnded = false;
    this.#child = child;
    this.output = "";
    child.stderr.setEncoding("utf8").on("data", (text: string) => {
      this.output += text;
    });
    this.exited = once(child, "close").then(([code]) => {
      hasEnded = true;
      return code;
    });
    await eventually("the relay to connect", () => hasEnded || / connected to /.test(this.output));
    if (hasEnded) throw new Error(this.output);
    return this;
  }

  async stop(signal: NodeJS.Signals = "SIGTERM"): Promise<void> {
    this.#child?.kill(signal);
    await this.exited;
  }

  async dispose(): Promise<void> {
    await this.stop();
    rmSync(this.home, { recursive: true, force: true, maxRetries: 5 });
  }
}
