import type { Message } from "../client/schemas/messages.js";
import type { JsonObject, JsonValue } from "../json.js";
import type { Subject } from "../plugin/subject.js";
import type { Lifecycle } from "../provider/provider.js";
import type { NamedAgent } from "./workspace.js";

/** What an agent provider's `configure` returns. */
export interface Agent extends Lifecycle {
  /**
   * Works out one turn. After a crash it is called again from the top, and each `step`, tool call
   * and question that had finished gives its stored result, so anything slow, random or with a side
   * effect belongs in one of those. What it throws fails the turn with that message.
   */
  runTurn(turn: AgentTurn): Promise<TurnResult | undefined> | Promise<void>;
  /** Recorded on sessions and turns that name no model. */
  readonly defaultModel?: string;
  /** Which tool calls wait for a person. With `writes`, the default, all that are not read-only. */
  readonly approval?: "writes" | "always" | "never";
  /** Fails a turn that has worked this long. Time spent queued or waiting for a person is free. */
  readonly timeoutSeconds?: number;
  readonly capabilities?: {
    readonly parallelToolCalls?: boolean;
    readonly structuredOutput?: boolean;
    readonly reasoningSummaries?: boolean;
  };
  /** For a provider that drives several agents. */
  readonly agents?: readonly NamedAgent[];
  /** Other names for the object stores of turns and of idempotency keys. */
  readonly stores?: { readonly turns?: string; readonly idempotency?: string };
}

export interface TurnResult {
  /** Defaults to the last thing that the turn said. */
  readonly outputText?: string;
  readonly structuredOutput?: JsonObject;
}

/** A running turn. Its methods reject once `signal` has aborted. */
export interface AgentTurn {
  readonly id: string;
  readonly sessionId: string;
  readonly subject: Subject;
  readonly model: string | undefined;
  readonly messages: readonly Message[];
  readonly tools: readonly Tool[];
  /** The turn has more tools than `tools` lists, and `searchTools` finds them. */
  readonly moreTools: boolean;
  readonly responseSchema: JsonObject | undefined;
  readonly metadata: JsonObject | undefined;
  /** The session's options, with the turn's over them. */
  readonly providerOptions: JsonObject;
  /** Aborts when the turn is cancelled, times out, or moves to another process. */
  readonly signal: AbortSignal;

  /**
   * The messages of the session's earlier turns, one list for each turn, oldest first. Every tool
   * call has its result. The oldest turns are left out past `maxBytes`, which defaults to 4 MiB.
   */
  history(options?: { readonly maxBytes?: number }): Promise<History>;

  /** Streams a piece of the reply. It waits only when storage has fallen behind. */
  say(text: string): Promise<void>;
  /** Streams a piece of reasoning. */
  think(text: string): Promise<void>;
  /** Withdraws what was said and thought since the last finished step, before another try. */
  retract(): Promise<void>;
  /** Adds an event of the provider's own type. */
  emit(type: string, data: JsonObject): Promise<void>;
  /** Counts one model call, for the turn's `usage` and the daemon's metrics. Call it as that ends. */
  addUsage(usage: TokenUsage): void;

  /** Runs `work` and stores its result under a name that is unique in the turn. */
  step<Result extends JsonValue>(name: string, work: () => Promise<Result>): Promise<Result>;
  /**
   * Calls a plugin operation as the turn's caller, after an approval where one is needed. A failure
   * or a denial is a result. Calls may run side by side.
   */
  callTool(tool: Tool, call: ToolCall): Promise<ToolResult>;
  /** Runs one of the provider's own tools, and records it like any other. It may run twice. */
  runTool(name: string, call: ToolCall, work: () => Promise<JsonValue>): Promise<ToolResult>;
  /** Ranked full-text search over all the tools of the turn. */
  searchTools(query: string, options?: { readonly limit?: number }): Promise<Tool[]>;
  /** Waits, for as long as it takes, for a person's answer. `name` is unique in the turn. */
  ask(name: string, question: Question): Promise<string>;
  /**
   * Asks a person whether a call of one of the provider's own tools may run, unless that tool is
   * approved for the session. It asks whatever the agent's `approval` is.
   */
  askApproval(tool: Pick<Tool, "id" | "name" | "description">, call: ToolCall): Promise<Approval>;

  /**
   * For work that cannot be replayed, such as another program's: call it first. It fails the tool
   * calls that an interrupted run left open, and withdraws its unanswered approval. Put the number
   * in every later name and id, so that none gives an earlier run's result.
   */
  beginAttempt(): Promise<Attempt>;
  /** How much more the turn may record. Past any of these it fails. */
  room(): Room;
}

export type Approval =
  | { readonly approved: true; readonly scope: "call" | "session" }
  | { readonly approved: false; readonly reason: string };

export interface Attempt {
  /** From 1. */
  readonly number: number;
  /** What the earlier attempts said and called. */
  readonly earlier: readonly Message[];
}

export interface Room {
  readonly events: number;
  /** A tool call takes up to four, and a question one. */
  readonly steps: number;
  /** Of what it says, as JSON. */
  readonly textBytes: number;
  /** Of its tool events, as JSON. */
  readonly toolBytes: number;
}

export interface History {
  readonly turns: readonly (readonly Message[])[];
  /** How many earlier turns were left out. */
  readonly omitted: number;
}

export type Tool = {
  /** Such as `notes.add`. */
  readonly id: string;
  /** Such as `notes_add`: unique, with an underscore, and at most 64 of `A-Z a-z 0-9 _ -`. */
  readonly name: string;
  readonly description: string;
  readonly inputSchema: JsonObject;
  readonly readOnly: boolean;
  readonly idempotent: boolean;
};

export type ToolCall = {
  /** Unique in the turn. */
  readonly id: string;
  readonly arguments: JsonObject;
};

export type ToolResult = {
  /** An HTTP status: 400 and above is a failure. */
  readonly status: number;
  /** For the model: the tool's reply or what went wrong, cut with a notice when it is huge. */
  readonly content: string;
};

export interface Question {
  readonly type?: "clarification" | "input";
  readonly title?: string;
  readonly prompt: string;
}

export type TokenUsage = {
  readonly inputTokens: number;
  readonly outputTokens: number;
  /** Who serves the model, such as `openai`. */
  readonly vendor?: string;
  /** The vendor's name for the model. */
  readonly model?: string;
  /** When the call began. With it, the call is a span in the turn's trace. */
  readonly startedAt?: Date;
};
