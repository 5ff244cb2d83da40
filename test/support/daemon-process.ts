import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import {
  closeSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  readFileSync,
  realpathSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { writeDefaultConfig } from "../../internal/config/default-config.js";
import { PACKAGE_ROOT } from "../../internal/config/package-root.js";
import { type Client, createClient } from "../../sdk/client/index.js";
import { isJsonObject, type JsonObject, parseJson } from "../../sdk/json.js";
import { buildFixture } from "./built-fixture.js";
import { GESTALTD, type Outcome, runNode } from "./run-node.js";

const TEST_DEFAULTS = {
  // No test may reach the real httpbin.org.
  plugins: { httpbin: { egress: { allowedHosts: ["127.0.0.1"] } } },
  providers: { telemetry: { default: { source: "stdout", config: { level: "debug" } } } },
};
/** Most tests use no sandbox, and the runtime is one more process to start. */
const WITHOUT_RUNTIME = { runtime: { providers: { bubblewrap: null } } };
/** The same holds for workflows. */
const WITHOUT_WORKFLOWS = { providers: { ...TEST_DEFAULTS.providers, workflow: null } };

export interface DaemonOptions {
  /**
   * Layered over the default config, whose runtime is kept only if this has a `runtime` key, and
   * its workflow provider only if this has `providers.workflow`. Without it, the daemon finds or writes a config by itself.
   */
  readonly overlay?: object;
  /** Providers that `overlay` may name as `./<name>`, each as `kind:path` from the package's root. */
  readonly sources?: Readonly<Record<string, string>>;
  /** Further arguments of `serve`. */
  readonly flags?: readonly string[];
  readonly env?: Readonly<Record<string, string>>;
}

/** The built daemon, in a home of its own and a scrubbed environment. Restarts keep its port. */
export class DaemonProcess {
  readonly home = realpathSync(mkdtempSync(join(tmpdir(), "gestalt-")));
  url = "";
  stderr = "";
  exited: Promise<unknown> = Promise.resolve();
  readonly #logFile = join(this.home, "stdout.log");
  #options: DaemonOptions;
  #child: ChildProcess | undefined;

  constructor(options: DaemonOptions = {}) {
    this.#options = options;
  }

  get client(): Client {
    return createClient({ url: this.url });
  }

  /** The daemon as the holder of a token sees it, for whatever takes a `client`. */
  as(apiKey: string): { url: string; client: Client } {
    return { url: this.url, client: createClient({ url: this.url, apiKey }) };
  }

  /** The management listener. It needs `server.management` in the overlay, and logs on stdout. */
  get management(): { url: string } {
    const url = this.logs().findLast(({ msg }) => msg === "ready")?.management_url;
    if (typeof url === "string") return { url };
    throw new Error("the daemon has no management listener");
  }

  /** Runs another command of gestaltd with this daemon's config, after any `changes` to it. */
  run(args: readonly string[], changes: DaemonOptions = {}): Promise<Outcome> {
    this.#options = { ...this.#options, ...changes };
    return runNode(this.home, [GESTALTD, ...args, ...this.#configFlags()], this.#options.env);
  }

  /** A new API token, from `gestaltd tokens create`. */
  async token(...flags: string[]): Promise<string> {
    const { status, stdout, stderr } = await this.run(["tokens", "create", ...flags]);
    if (status !== 0) throw new Error(stderr);
    return stdout.trim();
  }

  get pid(): number {
    if (this.#child?.pid) return this.#child.pid;
    throw new Error("the daemon has not been started");
  }

  get exitCode(): number | null | undefined {
    return this.#child?.exitCode;
  }

  /** Rejects, with what the daemon said, when it exits before it is ready. */
  start(
    changes: DaemonOptions = {},
    port = this.url ? new URL(this.url).port : "0",
  ): Promise<this> {
    this.#options = { ...this.#options, ...changes };
    const stdout = openSync(this.#logFile, "a");
    const flags = [...this.#configFlags(), ...(this.#options.flags ?? [])];
    const child = spawn(process.execPath, [GESTALTD, ...flags, "--port", port], {
      cwd: this.home,
      env: { HOME: this.home, ...this.#options.env },
      stdio: ["ignore", stdout, "pipe"],
    });
    closeSync(stdout);
    this.#child = child;
    this.stderr = "";
    this.exited = once(child, "close");
    return new Promise((resolve, reject) => {
      child.stderr?.setEncoding("utf8").on("data", (text: string) => {
        this.stderr += text;
        const [, url] = /is ready at (\S+)\n/.exec(this.stderr) ?? [];
        if (!url) return;
        this.url = url;
        resolve(this);
      });
      this.exited.then(() => reject(new Error(this.stderr)), reject);
    });
  }

  async stop(signal: NodeJS.Signals = "SIGTERM"): Promise<void> {
    this.#child?.kill(signal);
    await this.exited;
  }

  async restart(signal?: NodeJS.Signals, changes?: DaemonOptions): Promise<void> {
    await this.stop(signal);
    await this.start(changes);
  }

  async dispose(): Promise<void> {
    await this.stop("SIGKILL");
    rmSync(this.home, { recursive: true, force: true, maxRetries: 5 });
  }

  /** Every log and audit record so far, across restarts. */
  logs(): JsonObject[] {
    return readFileSync(this.#logFile, "utf8").split("\n").map(parseJson).filter(isJsonObject);
  }

  /** The latest process of each provider that has come up, by name. It needs an `overlay`. */
  providerPids(): Record<string, number> {
    const ups = this.logs().filter(({ msg }) => String(msg).endsWith(" is up"));
    return Object.fromEntries(ups.map(({ provider, pid }) => [provider, pid]));
  }

  #configFlags(): string[] {
    const { overlay, sources = {} } = this.#options;
    if (!overlay) return [];
    for (const [name, source] of Object.entries(sources)) {
      const [kind, path = ""] = source.split(":");
      const manifest = { kind, source: `gestaltd/test/${name}`, version: "0.1.0" };
      const target = join(PACKAGE_ROOT, path);
      const artifactPath = path.endsWith(".js") ? target : buildFixture(target);
      mkdirSync(join(this.home, name), { recursive: true });
      this.#write(`${name}/manifest.yaml`, { ...manifest, entrypoint: { artifactPath } });
    }
    const providers = "providers" in overlay ? overlay.providers : undefined;
    const hasWorkflows = isJsonObject(providers) && "workflow" in providers;
    const files = [
      writeDefaultConfig(this.home),
      this.#write("test.yaml", {
        ...TEST_DEFAULTS,
        ...(!("runtime" in overlay) && WITHOUT_RUNTIME),
        ...(!hasWorkflows && WITHOUT_WORKFLOWS),
      }),
      this.#write("overlay.yaml", overlay),
    ];
    return files.flatMap((file) => ["--config", file]);
  }

  #write(name: string, content: object): string {
    writeFileSync(join(this.home, name), JSON.stringify(content));
    return join(this.home, name);
  }
}
