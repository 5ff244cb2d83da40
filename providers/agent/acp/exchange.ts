import type * as Acp from "@agentclientprotocol/sdk";
import type { AgentTurn, Approval, Tool, ToolCall, ToolResult } from "gestaltd/sdk";
import { type AgentCall, AgentCalls, nameOf } from "./agent-calls.js";
import { type AgentProcess, type Listener, NOT_ANSWERED } from "./agent-process.js";
import { Recorder } from "./recorder.js";
import { argumentsOf, cut } from "./values.js";

const MAX_APPROVAL_CHARACTERS = 64_000;
const MAX_WAITS = 256;
const MAX_PLAN_ENTRIES = 100;
const MAX_LINE_CHARACTERS = 500;
/** The most that a tool's result adds to a turn: 32,000 characters, at up to six bytes of JSON. */
const RESULT_BYTES = 200_000;
/** Calls under way whose results are left room for. */
const RESULTS_RESERVED = 3;
const MIN_STEPS = 5 * MAX_WAITS;
const PLAN_MARKS = { pending: "[ ]", in_progress: "[>]", completed: "[x]" };
const ALLOWED: Approval = { approved: true, scope: "call" };
const NO_ROOM: ToolResult = {
  status: 429,
  content:
    "This call was not made: the turn has no room for it. Finish, and say what is left to do.",
};

/** All that an agent sends during one prompt, as the turn's events and interactions. */
export class Exchange implements Listener {
  /** A person refused something, after which some agents end their turn as cancelled. */
  denied = false;
  readonly #turn: AgentTurn;
  readonly #process: AgentProcess;
  readonly #asks: boolean;
  readonly #newId: () => string;
  readonly #recorder: Recorder;
  readonly #calls: AgentCalls;
  #recorded: Promise<unknown> = Promise.resolve();
  #silence: NodeJS.Timeout | undefined;
  /** Approvals and Gestalt tools that the agent waits for. */
  #waits = 0;

  constructor(turn: AgentTurn, process: AgentProcess, attempt: number, asks: boolean) {
    let ids = 0;
    this.#turn = turn;
    this.#process = process;
    this.#asks = asks;
    this.#newId = () => `acp_${attempt}_${++ids}`;
    this.#recorder = new Recorder(turn);
    this.#calls = new AgentCalls(turn, this.#recorder, process.site.workspace.workdir, this.#newId);
  }

  /** Listens for as long as `prompt` takes, and gives up on an agent that falls silent. */
  async during<T>(prompt: () => Promise<T>): Promise<T> {
    const { silenceSeconds } = this.#process.site.agent;
    this.#silence = setTimeout(() => {
      if (this.#waits > 0 || this.#calls.running) this.#silence?.refresh();
      else this.#process.abandon(`was silent for ${silenceSeconds} seconds (silenceSeconds)`);
    }, silenceSeconds * 1000);
    this.#process.listener = this;
    try {
      return await prompt();
    } finally {
      this.#process.listener = undefined;
      clearTimeout(this.#silence);
      this.#silence = undefined;
      await this.#inOrder(() => this.#recorder.finish());
    }
  }

  async heard(): Promise<void> {
    await this.#waiting(() => this.#recorded);
  }

  update(update: Acp.SessionUpdate): void {
    void this.#inOrder(() => this.#record(update));
  }

  async permit({ toolCall, options }: Acp.RequestPermissionRequest) {
    const approval = await this.#waiting(async () => {
      const call = await this.#inOrder(async () => this.#calls.asked(toolCall));
      return call && this.#approve(call);
    }).catch(() => undefined);
    if (!approval || this.#turn.signal.aborted) return NOT_ANSWERED;
    // We remember an approval for the session ourselves. What an agent remembers, it may keep for longer.
    const allowing =
      approval.approved && approval.scope === "session"
        ? ["allow_once", "allow_always"]
        : ["allow_once"];
    const option = [...(approval.approved ? allowing : []), "reject_once"]
      .map((kind) => options.find((offered) => offered.kind === kind))
      .find(Boolean);
    return option
      ? { outcome: { outcome: "selected" as const, optionId: option.optionId } }
      : NOT_ANSWERED;
  }

  /** A call that came through /mcp. */
  callTool(tool: Tool, { arguments: input }: ToolCall): Promise<ToolResult> {
    return this.#waiting(async () => {
      await this.#recorded;
      const needed = Buffer.byteLength(JSON.stringify(input)) + RESULTS_RESERVED * RESULT_BYTES;
      if (this.#isFull || this.#turn.room().toolBytes < needed) return NO_ROOM;
      return this.#turn.callTool(tool, { id: this.#newId(), arguments: input });
    });
  }

  get #isFull(): boolean {
    return this.#waits > MAX_WAITS || this.#turn.room().steps < MIN_STEPS;
  }

  async #approve(call: AgentCall): Promise<Approval | undefined> {
    if (call.isGestalts || !this.#asks) return ALLOWED;
    if (this.#isFull) return undefined;
    const { state } = call;
    const name = nameOf(state);
    const diff = this.#calls
      .diffsOf(state)
      .map((change) => `+++ ${change.path}\n${change.diff}`)
      .join("");
    const input = {
      ...(state.title && { title: cut(state.title, MAX_LINE_CHARACTERS) }),
      ...argumentsOf(state.rawInput, MAX_APPROVAL_CHARACTERS),
      ...(diff && { diff: cut(diff, MAX_APPROVAL_CHARACTERS) }),
    };
    // An agent may ask about one call twice, and the first answer must not stand for the second.
    call.approvals += 1;
    const id = call.approvals > 1 ? `${call.id}_${call.approvals}` : call.id;
    const description = cut(state.title ?? name, MAX_APPROVAL_CHARACTERS);
    const approval = await this.#turn.askApproval(
      { id: `${this.#process.site.agent.name}:${name}`, name, description },
      { id, arguments: input },
    );
    if (!approval.approved) {
      this.denied = true;
      call.denial = `The user denied this call${approval.reason ? `: ${approval.reason}` : "."}`;
    }
    return approval;
  }

  async #record(update: Acp.SessionUpdate): Promise<void> {
    switch (update.sessionUpdate) {
      case "agent_message_chunk":
        return this.#recorder.say(textOf(update.content));
      case "agent_thought_chunk":
        return this.#recorder.think(textOf(update.content));
      case "tool_call":
      case "tool_call_update":
        return this.#calls.update(update, update.sessionUpdate === "tool_call");
      case "plan": {
        const entries = update.entries
          .slice(0, MAX_PLAN_ENTRIES)
          .map(({ content, status }) => ({ content: cut(content, MAX_LINE_CHARACTERS), status }));
        const text = entries
          .map(({ content, status }) => `${PLAN_MARKS[status]} ${content}`)
          .join("\n");
        return this.#recorder.emit("plan.updated", { entries, text });
      }
    }
  }

  /** Keeps events in the agent's order. It never rejects: a failure ends the prompt instead. */
  #inOrder<T>(work: () => Promise<T>): Promise<T | undefined> {
    const done = this.#recorded
      .then(() => (this.#turn.signal.aborted ? undefined : work()))
      .catch((error) => {
        if (!this.#turn.signal.aborted)
          this.#process.abandon(`sent what cannot be recorded: ${error}`);
        return undefined;
      });
    this.#recorded = done;
    return done;
  }

  async #waiting<T>(work: () => Promise<T>): Promise<T> {
    this.#waits++;
    try {
      return await work();
    } finally {
      this.#waits--;
      this.#silence?.refresh();
    }
  }
}

function textOf(content: Acp.ContentBlock): string {
  if (content.type === "text") return content.text;
  return content.type === "resource_link" ? content.uri : `[${content.type}]`;
}
