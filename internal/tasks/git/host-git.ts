import { GestaltError } from "../../../sdk/errors.js";
import type { Spawn } from "../../host/index.js";
import { LOCAL_MINUTES, MAX_FILE_BYTES, MAX_MEMORY_BYTES } from "./limits.js";
import { LastWords, quoted } from "./words.js";

/** An older git would ignore `http.curloptResolve`, and dial an address that nobody checked. */
const LEAST_VERSION = "2.37";
const MAX_OUTPUT_BYTES = 64 * 1024;

/** `ulimit` fails where the daemon's own limit is lower already. */
const LIMITED = `{ ulimit -d ${MAX_MEMORY_BYTES / 1024}; ulimit -f ${MAX_FILE_BYTES / 512}; ulimit -c 0; } 2>/dev/null
exec git "$@"`;

const SETTINGS = {
  "core.hooksPath": "/dev/null",
  "core.fsmonitor": "false",
  "gc.auto": "0",
  "maintenance.auto": "false",
  "http.followRedirects": "false",
  // A remote that sends nothing for a minute is given up.
  "http.lowSpeedLimit": "1",
  "http.lowSpeedTime": "60",
};

export interface GitCall {
  /** The repository. Without one, git looks for none. */
  readonly folder?: string | undefined;
  readonly signal: AbortSignal;
  /** The one transport that it may use. */
  readonly protocol?: string;
  /** They travel in the environment, so they may hold a credential. */
  readonly settings?: Readonly<Record<string, string>>;
  readonly input?: Uint8Array;
  /** Git is stopped once it has printed more. */
  readonly maxBytes?: number;
  readonly minutes?: number;
}

export interface GitOutcome {
  readonly ok: boolean;
  readonly stdout: Buffer;
  readonly truncated: boolean;
  /** Not masked. */
  readonly stderr: string;
}

/** The only way that the daemon runs git: with no config but its own, and within limits. */
export class HostGit {
  readonly #spawn: Spawn;
  readonly #environment: NodeJS.ProcessEnv;
  #isUsable = false;

  constructor(spawn: Spawn, environment: NodeJS.ProcessEnv) {
    this.#spawn = spawn;
    this.#environment = environment;
  }

  /** A git that fails is an outcome. One that is missing, late or canceled is an error. */
  async attempt(args: readonly string[], call: GitCall): Promise<GitOutcome> {
    if (!this.#isUsable) await this.#checkVersion(call.signal);
    return this.#run(args, call);
  }

  /** For a command that only a fault of the host makes fail. */
  async output(args: readonly string[], call: GitCall): Promise<string> {
    const { ok, stdout, stderr } = await this.attempt(args, call);
    if (ok) return stdout.toString().trim();
    throw new GestaltError("internal", `git ${args[0]} failed on the daemon: ${quoted(stderr)}`);
  }

  async #checkVersion(signal: AbortSignal): Promise<void> {
    const { stdout } = await this.#run(["version"], { signal });
    const [version] = /\d+\.\d+/.exec(stdout.toString()) ?? [];
    if (!version || version.localeCompare(LEAST_VERSION, "en", { numeric: true }) < 0) {
      const found = version ? `it has ${version}` : "there is none on its PATH";
      throw new GestaltError(
        "not_configured",
        `tasks need git ${LEAST_VERSION} or later on the daemon's machine, and ${found}`,
      );
    }
    this.#isUsable = true;
  }

  async #run(args: readonly string[], call: GitCall): Promise<GitOutcome> {
    const { signal, maxBytes = MAX_OUTPUT_BYTES, minutes = LOCAL_MINUTES } = call;
    const canceled = () => new GestaltError("canceled", `git ${args[0]} was canceled`);
    if (signal.aborted) throw canceled();
    const child = this.#spawn({
      ...{ command: "/bin/sh", args: ["-c", LIMITED, "sh", ...args], directory: "/" },
      env: this.#variablesOf(call),
    });
    const chunks: Buffer[] = [];
    const stderr = new LastWords();
    let size = 0;
    let isLate = false;
    child.stderr.on("data", (chunk: Buffer) => stderr.add(chunk));
    child.stdout.on("data", (chunk: Buffer) => {
      if (size <= maxBytes) chunks.push(chunk);
      size += chunk.length;
      if (size > maxBytes) child.kill();
    });
    child.stdin.end(call.input);
    const timer = setTimeout(() => {
      isLate = true;
      child.kill();
    }, minutes * 60_000);
    signal.addEventListener("abort", child.kill);
    const [exit] = await Promise.all([child.exited, child.drained]);
    clearTimeout(timer);
    signal.removeEventListener("abort", child.kill);

    if (signal.aborted) throw canceled();
    if (isLate)
      throw new GestaltError("deadline_exceeded", `git ${args[0]} took over ${minutes} minutes`);
    if ("errno" in exit)
      throw new GestaltError("internal", `the daemon cannot start git: ${exit.errno}`);
    return {
      ok: "code" in exit && exit.code === 0,
      stdout: Buffer.concat(chunks).subarray(0, maxBytes),
      truncated: size > maxBytes,
      stderr: String(stderr),
    };
  }

  #variablesOf({ folder, protocol = "none", settings }: GitCall): NodeJS.ProcessEnv {
    const all = Object.entries({ ...SETTINGS, ...settings });
    const numbered = all.flatMap(([key, value], at) => [
      [`GIT_CONFIG_KEY_${at}`, key],
      [`GIT_CONFIG_VALUE_${at}`, value],
    ]);
    return {
      ...Object.fromEntries(numbered),
      GIT_CONFIG_COUNT: String(all.length),
      GIT_CONFIG_NOSYSTEM: "1",
      GIT_CONFIG_GLOBAL: "/dev/null",
      GIT_ATTR_NOSYSTEM: "1",
      GIT_TERMINAL_PROMPT: "0",
      GIT_ALLOW_PROTOCOL: protocol,
      GIT_DIR: folder,
      GIT_SSL_CAINFO: this.#environment.SSL_CERT_FILE,
      GIT_SSL_CAPATH: this.#environment.SSL_CERT_DIR,
      // Its messages are read here.
      LC_ALL: "C",
    };
  }
}
