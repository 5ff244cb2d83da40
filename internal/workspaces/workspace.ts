import { randomBytes, randomUUID } from "node:crypto";
import { setMaxListeners } from "node:events";
import { Wakeup } from "../../sdk/async/wakeup.js";
import { GestaltError } from "../../sdk/errors.js";
import type { JsonObject } from "../../sdk/json.js";
import type { GrantedTool, GrantedTurn } from "../agents/index.js";
import type { Caller } from "../identity/caller.js";
import type { Place } from "./place.js";
import type { SecretSource, Secrets } from "./secrets.js";

const MAX_WAITING_CALLS = 64;

export interface ModelApi {
  readonly baseUrl: URL;
  readonly header: string;
  readonly prefix: string;
  readonly key: SecretSource | undefined;
  /** What the sandbox holds in place of the key. */
  readonly standIn: string;
}

export interface ToolAnswer {
  readonly status: number;
  readonly content: string;
}

/** The attached turn, as of one request. */
export interface TurnTools extends GrantedTurn {
  /** Aborts when the turn is detached. */
  readonly signal: AbortSignal;
  /** Its provider makes the call, after any approval. */
  call(tool: GrantedTool, input: JsonObject): Promise<ToolAnswer>;
}

export interface Turn {
  readonly id: string;
  /** Fails once the turn or its caller's right to it has ended. */
  redeem(): Promise<GrantedTurn>;
}

export interface WorkspaceParts {
  readonly provider: string;
  readonly sessionId: string;
  readonly subjectId: string;
  readonly sandboxId: string;
  readonly place: Place;
  readonly allowedHosts: readonly string[];
  readonly modelApis: ReadonlyMap<string, ModelApi>;
  readonly secrets: Secrets;
}

interface ToolCall {
  readonly id: string;
  readonly turnId: string;
  readonly tool: GrantedTool;
  readonly arguments: JsonObject;
}

/** Logs and transcripts hide what begins as a sandbox's ref does. */
export const newToken = () => `gst_sbx_${randomBytes(32).toString("base64url")}`;

const noTurn = () => new GestaltError("permission_denied", "no turn is running in this workspace");

/** One provider's hold on a sandbox. It lasts as long as the call that opened it. */
export class Workspace {
  readonly id = randomUUID();
  readonly mcpToken = newToken();
  readonly parts: WorkspaceParts;
  readonly sandboxId: string;
  readonly allowedHosts: readonly string[];
  readonly #life = new AbortController();
  readonly #unsent: ToolCall[] = [];
  readonly #waiting = new Map<string, (answer: ToolAnswer) => void>();
  readonly #wakeup = new Wakeup();
  #attached: { readonly turn: Turn; readonly stay: AbortController } | undefined;

  constructor(parts: WorkspaceParts) {
    this.parts = parts;
    this.sandboxId = parts.sandboxId;
    this.allowedHosts = parts.allowedHosts;
  }

  /** Aborts when it closes. */
  get signal(): AbortSignal {
    return this.#life.signal;
  }

  attach(turn: Turn): void {
    if (this.signal.aborted || this.#attached?.turn.id === turn.id) return;
    this.detach();
    const stay = new AbortController();
    // Each model call listens.
    setMaxListeners(0, stay.signal);
    this.#attached = { turn, stay };
  }

  detach(turnId = this.#attached?.turn.id): void {
    if (this.#attached?.turn.id !== turnId) return;
    this.#attached?.stay.abort(noTurn());
    this.#attached = undefined;
    this.#unsent.length = 0;
    const content = "The turn ended before this call had a result.";
    for (const id of this.#waiting.keys()) this.answer(id, { status: 499, content });
  }

  close(): void {
    this.detach();
    this.#life.abort();
    this.#wakeup.wake();
  }

  /** The grant is redeemed each time, so a provider that fails to detach a turn does not prolong it. */
  async turn(): Promise<TurnTools> {
    if (!this.#attached) throw noTurn();
    const { turn, stay } = this.#attached;
    const { signal } = stay;
    const granted = await turn.redeem();
    signal.throwIfAborted();
    const call: TurnTools["call"] = async (tool, input) => {
      signal.throwIfAborted();
      if (this.#waiting.size >= MAX_WAITING_CALLS)
        throw new GestaltError("resource_exhausted", `${MAX_WAITING_CALLS} calls are in progress`);
      const id = `mcp_${randomBytes(12).toString("hex")}`;
      this.#unsent.push({ id, turnId: turn.id, tool, arguments: input });
      this.#wakeup.wake();
      return new Promise((resolve) => this.#waiting.set(id, resolve));
    };
    return { ...granted, signal, call };
  }

  secret(caller: Caller, source: SecretSource | undefined): Promise<string | undefined> {
    return this.parts.secrets.find(caller, source);
  }

  answer(id: string, answer: ToolAnswer): void {
    this.#waiting.get(id)?.(answer);
    this.#waiting.delete(id);
  }

  /** The calls for its provider to make, until it closes. */
  async *toolCalls(): AsyncGenerator<ToolCall> {
    while (!this.signal.aborted) {
      const call = this.#unsent.shift();
      if (call) yield call;
      else await this.#wakeup.wait();
    }
  }
}
