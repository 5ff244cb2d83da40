import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type * as Acp from "@agentclientprotocol/sdk";
import { GestaltError, type Program } from "gestaltd/sdk";
import { LastOutput } from "./last-output.js";
import type { Launch, Site } from "./launch.js";
import { GarbageError, messageStream } from "./message-stream.js";

/** How long the exit of a program and the end of its output wait for each other. */
const EXIT_MS = 2000;
/** What a shell, and so a sandbox, exits with when it cannot find or run a program. */
const NOT_RUNNABLE = [126, 127];

export const NOT_ANSWERED: Acp.RequestPermissionResponse = { outcome: { outcome: "cancelled" } };

/** Whoever has a prompt under way. With none, what the agent sends is dropped. */
export interface Listener {
  /** Called for each message, which waits for it. */
  heard(): Promise<void>;
  update(update: Acp.SessionUpdate): void;
  permit(request: Acp.RequestPermissionRequest): Promise<Acp.RequestPermissionResponse>;
}

/** The agent answered a request with an error, and still runs. */
export class RefusedError extends GestaltError {}

/** The sandbox or the daemon went away under the agent. */
export class LostError extends GestaltError {}

/** A running agent, and the connection to it. */
export class AgentProcess {
  readonly id = randomUUID();
  readonly site: Site;
  readonly launch: Launch;
  listener: Listener | undefined;
  /** When it last sent a message, by `performance.now`. */
  heardAt = 0;
  readonly #output: LastOutput;
  readonly #connection: Acp.ClientConnection;
  readonly #exit: Promise<number | Error>;
  #problem: string | undefined;
  #closed: Promise<void> | undefined;

  /** Once it has started, it owns the workspace. */
  static async start(site: Site, launch: Launch): Promise<AgentProcess> {
    const { workspace, credential } = site;
    const keys = Object.values(workspace.modelApis).map(({ key }) => key);
    const output = new LastOutput([workspace.mcp.token, credential?.source.operator, ...keys]);
    const decoder = new TextDecoder();
    const onStderr = (bytes: Uint8Array) => output.add(decoder.decode(bytes, { stream: true }));
    const { client } = await import("@agentclientprotocol/sdk");
    const program = await workspace.start({ ...launch.program, onStderr });
    return new AgentProcess(site, launch, program, output, client());
  }

  private constructor(
    site: Site,
    launch: Launch,
    program: Program,
    output: LastOutput,
    app: Acp.ClientApp,
  ) {
    this.site = site;
    this.launch = launch;
    this.#output = output;
    const stream = messageStream(program, {
      onStray: (text) => output.add(text),
      onMessage: async () => {
        this.heardAt = performance.now();
        await this.listener?.heard();
      },
    });
    this.#connection = app
      .onNotification("session/update", ({ params }) => this.listener?.update(params.update))
      .onRequest(
        "session/request_permission",
        ({ params }) => this.listener?.permit(params) ?? NOT_ANSWERED,
      )
      .connect(stream);
    this.#exit = program.exited.catch((cause) =>
      cause instanceof Error ? cause : new Error(String(cause)),
    );
    // Something that the program started may hold its output open.
    void this.#exit
      .then(() => sleep(EXIT_MS, undefined, { ref: false }))
      .then(() => this.#connection.close());
  }

  get alive(): boolean {
    return !this.#connection.signal.aborted;
  }

  /** Makes a request. Whatever goes wrong, the error says so in words, with the last output. */
  async ask<T>(what: string, request: (agent: Acp.ClientContext) => Promise<T>): Promise<T> {
    try {
      return await request(this.#connection.agent);
    } catch (error) {
      if (!this.alive) throw await this.#death();
      throw new RefusedError("unknown", this.#describe(`could not ${what}: ${detailOf(error)}`));
    }
  }

  cancel(sessionId: string): void {
    this.#connection.agent.notify("session/cancel", { sessionId }).catch(() => {});
  }

  /** Fails the requests under way. `problem` follows the agent's name in their error. */
  abandon(problem: string): void {
    if (this.alive) this.#problem = problem;
    this.#connection.close();
  }

  failure(problem: string): GestaltError {
    return new GestaltError("unknown", this.#describe(problem));
  }

  /** Kills it, and all that it started. */
  close(): Promise<void> {
    this.abandon("was stopped");
    // If this fails the daemon is gone, and the program with it.
    this.#closed ??= this.site.workspace.close().catch(() => {});
    return this.#closed;
  }

  async #death(): Promise<GestaltError> {
    const { reason } = this.#connection.signal;
    if (this.#problem) return this.failure(this.#problem);
    if (reason instanceof GarbageError) return this.failure(reason.message);
    const exit = await Promise.race([this.#exit, sleep(EXIT_MS, undefined, { ref: false })]);
    if (exit === undefined) return this.failure("closed its standard input or output");
    if (exit instanceof Error)
      return new LostError("unavailable", this.#describe(`lost its sandbox: ${exit.message}`));
    if (this.heardAt > 0 || !NOT_RUNNABLE.includes(exit))
      return this.failure(`exited with code ${exit}`);
    const { command, installHint } = this.site.agent;
    const hint = installHint ? ` To install it: ${installHint}` : "";
    return this.failure(`is not installed: its sandbox cannot run "${command}".${hint}`);
  }

  #describe(problem: string): string {
    return this.#output.after(`${this.site.agent.displayName} ${problem}`);
  }
}

/** Agents put the cause of an "Internal error" in its data. */
function detailOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  const data = "data" in error && error.data ? ` ${JSON.stringify(error.data)}` : "";
  return error.message + data;
}
