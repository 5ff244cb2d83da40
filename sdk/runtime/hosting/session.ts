import { mkdirSync, mkdtempSync } from "node:fs";
import { rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { timestampFromDate } from "@bufbuild/protobuf/wkt";
import { within } from "../../async/within.js";
import { GestaltError, messageOf } from "../../errors.js";
import type {
  StartHostedPluginRequest,
  StartPluginRuntimeSessionRequest,
} from "../../gen/gestalt/provider/v1/runtime_pb.js";
import { SOCKET_VARIABLE } from "../../provider/protocol.js";
import type { Mount, RuntimeBackend } from "../backend.js";
import { execute } from "../execution.js";
import { shell } from "../scripts.js";
import { type LogHost, SessionLog } from "./session-log.js";
import { takeSocket } from "./socket.js";
import { newSessionId } from "./strays.js";

/**
 * A backend can only kill a command. This passes on a line of its input as SIGTERM, and the end of
 * its input as SIGKILL, so the provider also ends when this process does.
 */
const SIGNALLED_BY_INPUT = `
exec 3<&0 </dev/null
"$@" 3<&- &
gestalt_provider=$!
{
  while read -r _; do kill -TERM $gestalt_provider; done
  kill -KILL $gestalt_provider
} <&3 >/dev/null 2>&1 &
gestalt_watcher=$!
wait $gestalt_provider 2>/dev/null
set -- $?
kill $gestalt_watcher 2>/dev/null
exit $1`;

/** One provider process, in a sandbox of its own that has the session's id. */
export class Session {
  readonly id = newSessionId();
  readonly #backend: RuntimeBackend;
  readonly #request: StartPluginRuntimeSessionRequest;
  readonly #log: SessionLog;
  readonly #startedAt = new Date();
  /** The socket of each host service, by its variable. */
  readonly #sockets = new Map<string, string>();
  readonly #terminate = new AbortController();
  readonly #kill = new AbortController();
  readonly #over = new AbortController();
  #state: "ready" | "running" | "stopped" | "failed" = "ready";
  #message = "";
  #life: Promise<void> | undefined;

  constructor(backend: RuntimeBackend, request: StartPluginRuntimeSessionRequest, logs: LogHost) {
    this.#backend = backend;
    this.#request = request;
    this.#log = new SessionLog(this.id, logs);
  }

  /** Aborts when the process has ended, and its last output has been sent. */
  get ended(): AbortSignal {
    return this.#over.signal;
  }

  view() {
    return {
      id: this.id,
      state: this.#state,
      stateMessage: this.#message,
      metadata: this.#request.metadata,
      lifecycle: { startedAt: timestampFromDate(this.#startedAt) },
    };
  }

  bind(variable: string, socketPath: string): void {
    this.#checkUnused();
    this.#sockets.set(variable, socketPath);
  }

  /** Resolves to the path of the provider's socket, once it listens. */
  async start(plugin: StartHostedPluginRequest, signal: AbortSignal): Promise<string> {
    this.#checkUnused();
    // Short names, since a socket's whole path may have only 103 bytes.
    const folder = mkdtempSync(join(tmpdir(), "h"));
    const [shared, taken] = [join(folder, "in"), join(folder, "p.sock")];
    mkdirSync(shared);
    this.#state = "running";
    this.#life = this.#live(plugin, shared).finally(() => this.#remove(folder));
    if (await takeSocket(join(shared, "p.sock"), taken, this.ended, signal)) return taken;
    throw new GestaltError("failed_precondition", this.#message);
  }

  /** Resolves when the sandbox is gone. */
  async stop(graceMs: number): Promise<void> {
    this.#terminate.abort();
    if (!this.#life) return this.#end("");
    if (graceMs > 0) await within(graceMs, this.#life);
    this.#kill.abort();
    await this.#life;
  }

  #checkUnused(): void {
    if (this.#state === "ready") return;
    throw new GestaltError("failed_precondition", `the session is ${this.#state} already`);
  }

  async #live(plugin: StartHostedPluginRequest, shared: string): Promise<void> {
    const outcome = await this.#run(plugin, shared).then(
      (code) => (code === undefined ? "killed" : `exit code ${code}`),
      messageOf,
    );
    await this.#log.flush();
    this.#end(outcome);
  }

  async #run(plugin: StartHostedPluginRequest, shared: string): Promise<number | undefined> {
    const { image, template, metadata } = this.#request;
    const writable = new Set([shared, ...this.#sockets.values()]);
    const created = await this.#backend.create({
      ...{ id: this.id, metadata, snapshot: undefined },
      image: image || undefined,
      template: template || undefined,
      egress: plugin.allowedHosts.length > 0 || plugin.defaultAction !== "deny",
      mounts: [
        ...plugin.mounts.map(
          ({ path, hidden }): Mount => ({ path, access: hidden ? "hidden" : "read" }),
        ),
        ...[...writable].map((path): Mount => ({ path, access: "write" })),
      ],
    });
    const noProxy = plugin.env.no_proxy ?? plugin.env.NO_PROXY ?? "";
    return execute(this.#backend, this.id, {
      argv: shell(SIGNALLED_BY_INPUT, plugin.command, ...plugin.args),
      cwd: plugin.workingDirectory || created?.workdir,
      env: {
        // A loopback host in the entry's config is the daemon's, and so lies beyond the proxy.
        ...{ NO_PROXY: noProxy, no_proxy: noProxy },
        ...plugin.env,
        ...Object.fromEntries(this.#sockets),
        [SOCKET_VARIABLE]: join(shared, "p.sock"),
      },
      stdin: this.#signals(),
      onOutput: (stream, bytes) => this.#log.write(stream, bytes),
      signal: this.#kill.signal,
    });
  }

  async *#signals(): AsyncIterable<Uint8Array> {
    await aborted(this.#terminate.signal);
    yield Buffer.from("\n");
    await aborted(this.ended);
  }

  #end(message: string): void {
    this.#state = this.#terminate.signal.aborted ? "stopped" : "failed";
    this.#message = message;
    this.#terminate.abort();
    this.#over.abort();
  }

  /** What cannot be removed now is a stray at the next start. */
  async #remove(folder: string): Promise<void> {
    const removals = [this.#backend.destroy(this.id), rm(folder, { recursive: true, force: true })];
    for (const removal of await Promise.allSettled(removals)) {
      if (removal.status === "fulfilled") continue;
      console.error(`cannot remove ${this.id}: ${messageOf(removal.reason)}`);
    }
  }
}

const aborted = (signal: AbortSignal) =>
  signal.aborted ||
  new Promise((resolve) => signal.addEventListener("abort", resolve, { once: true }));
