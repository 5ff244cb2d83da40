import { type Client, ProtocolError, SdkError, SdkErrorCode } from "@modelcontextprotocol/client";
import { LRUCache } from "lru-cache";
import { GestaltError, hasCode, messageOf } from "../../../sdk/errors.js";
import type { McpSurface } from "../../artifacts/index.js";
import { createMask, type Mask } from "../../config/redact.js";
import type { UpstreamCredential } from "../../connections/credential.js";
import type { Spawn } from "../../host/index.js";
import { forEachLine } from "../../host/lines.js";
import type { SurfaceContext } from "../surface.js";
import { environmentOf } from "./environment.js";
import { connect, type Dialer, type Failure, type Link } from "./link.js";
import { StdioTransport } from "./stdio-transport.js";

const MAX_PROCESSES = 32;
const IDLE_MS = 10 * 60_000;
/** By the number of crashes in a row. A process that lived for the longest of these starts afresh. */
const RESTART_DELAYS_MS = [0, 1000, 2000, 4000, 8000, 15_000, 30_000];
const STABLE_MS = Math.max(...RESTART_DELAYS_MS);
const LAST_LINES = 10;
const LAST_CHARACTERS = 1500;

type Command = Extract<McpSurface, { command: string }>;

interface Crashes {
  readonly count: number;
  readonly restartAt: number;
  readonly message: string;
}

/** A process for each credential, since the environment is the only way to give it one. */
export function stdioDialer(own: Command, context: SurfaceContext, spawn: Spawn): Dialer {
  const server = `the MCP server of plugin "${context.name}" (${own.command})`;
  const crashes = new LRUCache<string, Crashes>({ max: 1000 });
  const envOf = (credential: UpstreamCredential) => {
    const connection = context.spec.connections.get(credential.connection);
    return environmentOf(own.env, connection, credential, server);
  };
  const keyOf = (credential: UpstreamCredential) =>
    JSON.stringify([credential.key, envOf(credential)]);
  return {
    server,
    maxLinks: MAX_PROCESSES,
    keyOf,
    dial(credential) {
      const key = keyOf(credential);
      const earlier = crashes.get(key);
      const startedAt = performance.now();
      if (earlier && earlier.restartAt > startedAt) {
        const seconds = Math.ceil((earlier.restartAt - startedAt) / 1000);
        throw new GestaltError("unavailable", `${earlier.message}; try again in ${seconds} s`);
      }
      const env = envOf(credential);
      return new StdioLink({
        server,
        context,
        credential,
        env,
        start: () => new StdioTransport(spawn({ ...own, env })),
        onCrash(message) {
          const now = performance.now();
          const count = now - startedAt < STABLE_MS ? (earlier?.count ?? 0) : 0;
          const restartAt = now + (RESTART_DELAYS_MS[count] ?? STABLE_MS);
          crashes.set(key, { count: count + 1, restartAt, message });
        },
      });
    },
  };
}

interface Parts {
  readonly server: string;
  readonly context: SurfaceContext;
  readonly credential: UpstreamCredential;
  readonly env: Readonly<Record<string, string>>;
  start(): StdioTransport;
  onCrash(message: string): void;
}

class StdioLink implements Link {
  readonly client: Promise<Client>;
  readonly credential: UpstreamCredential;
  readonly idleMs: number | undefined;
  readonly mask: Mask;
  readonly #parts: Parts;
  readonly #output: string[] = [];
  #transport: StdioTransport | undefined;
  #isConnected = false;
  #isClosed = false;
  /** It was still running when it was closed, so its end is no crash. */
  #isDismissed = false;

  constructor(parts: Parts) {
    const { credential, env } = parts;
    this.#parts = parts;
    this.credential = credential;
    // A process that all callers share may hold state, and there is only one.
    this.idleMs = credential.mode === "user" ? IDLE_MS : undefined;
    this.mask = createMask([...credential.secrets, ...Object.values(env)]);
    this.client = this.#connect();
  }

  isUsable(): boolean {
    return !this.#isConnected || this.#transport?.ending === undefined;
  }

  begin(): void {}

  explain(error: unknown): Failure | undefined {
    if (!isDisconnection(error)) return undefined;
    return { error: new GestaltError("provider_failed", this.#obituary()), mayHaveRun: true };
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#isDismissed ||= this.#transport?.ending === undefined;
    await this.#transport?.close();
  }

  /**
   * `initialize` comes first, since some older servers exit at any other first request, or ignore it.
   * One that speaks only the 2026 protocol refuses it, and is started again.
   */
  async #connect(): Promise<Client> {
    const { server } = this.#parts;
    try {
      const client = await connect(this.#start(), "legacy", server).catch(async (error) => {
        if (!(error instanceof ProtocolError)) throw error;
        await this.#transport?.close();
        if (this.#isClosed) throw error;
        return connect(this.#start(), "auto", server);
      });
      this.#isConnected = true;
      void this.#transport?.ended.then(() => this.#report(this.#obituary()));
      return client;
    } catch (error) {
      const isSilent = hasCode(error, "deadline_exceeded") && error instanceof Error;
      const message = isSilent ? error.message + this.#lastOutput() : this.#obituary(error);
      this.#report(message);
      throw new GestaltError("provider_failed", message);
    }
  }

  #start(): StdioTransport {
    const { start, context, credential } = this.#parts;
    const transport = start();
    const fields = { provider: context.name, kind: "plugin", pid: transport.pid };
    const mask = createMask(credential.secrets);
    if (transport.pid) context.log.info(fields, `started ${this.#parts.server}`);
    forEachLine(transport.stderr, (line) => {
      context.log.info({ ...fields, stream: "stderr" }, mask(line));
      if (this.#output.push(this.mask(line)) > LAST_LINES) this.#output.shift();
    });
    this.#transport = transport;
    return transport;
  }

  #report(message: string): void {
    if (this.#isDismissed) return;
    const { context, onCrash } = this.#parts;
    context.log.warn({ provider: context.name, kind: "plugin" }, message);
    onCrash(message);
  }

  #obituary(error?: unknown): string {
    const ending =
      this.#transport?.ending ?? `failed its handshake: ${this.mask(messageOf(error))}`;
    return `${this.#parts.server} ${ending}${this.#lastOutput()}`;
  }

  #lastOutput(): string {
    const output = this.#output.join("\n").slice(-LAST_CHARACTERS);
    return output && `; its last output was: ${output}`;
  }
}

const isDisconnection = (error: unknown) =>
  error instanceof SdkError && error.code === SdkErrorCode.ConnectionClosed;
