import { isAbsolute, relative } from "node:path/posix";
import type { ToolCallUpdate } from "@agentclientprotocol/sdk";
import { type AgentTurn, GestaltError } from "gestaltd/sdk";
import { hunkOf } from "./diff.js";
import { isGestaltCall } from "./gestalt-tools.js";
import type { Recorder } from "./recorder.js";
import { argumentsOf, cut } from "./values.js";

const MAX_OPEN_CALLS = 256;
const MAX_ENDED_IDS = 10_000;
const MAX_DIFF_CHARACTERS = 32_000;
const MAX_TITLE_CHARACTERS = 200;

export interface AgentCall {
  /** Unique in the turn, which an agent's own ids need not be. */
  readonly id: string;
  /** All that the agent has said of it. */
  state: ToolCallUpdate;
  /** It goes through /mcp, and is recorded there. */
  isGestalts: boolean;
  /** How often a person has been asked about it. */
  approvals: number;
  /** Why a person refused it. */
  denial?: string;
  end?: (outcome: string | Error) => Promise<unknown>;
}

/** The tools that an agent runs by itself, as the turn's tool events. */
export class AgentCalls {
  readonly #turn: AgentTurn;
  readonly #recorder: Recorder;
  readonly #workdir: string;
  readonly #newId: () => string;
  readonly #open = new Map<string, AgentCall>();
  readonly #ended = new Set<string>();

  constructor(turn: AgentTurn, recorder: Recorder, workdir: string, newId: () => string) {
    this.#turn = turn;
    this.#recorder = recorder;
    this.#workdir = workdir;
    this.#newId = newId;
  }

  /** Whether a tool is at work, during which an agent has nothing to say. */
  get running(): boolean {
    return [...this.#open.values()].some(
      ({ state, denial }) => denial === undefined && hasBegun(state),
    );
  }

  /** `isNew` is false for an update, which may come after its call has ended. */
  async update(update: ToolCallUpdate, isNew: boolean): Promise<void> {
    if (!isNew && this.#ended.has(update.toolCallId)) return;
    const call = this.#merge(update);
    const { status } = call.state;
    if (hasBegun(call.state)) this.#show(call);
    if (status === "completed" || status === "failed") await this.#end(call);
  }

  /** The call that a request for permission is about. */
  asked(update: ToolCallUpdate): AgentCall {
    const call = this.#merge(update);
    if (call.isGestalts && (call.state.kind ?? "other") !== "other") call.isGestalts = false;
    this.#show(call);
    return call;
  }

  diffsOf({ content }: ToolCallUpdate): { path: string; diff: string }[] {
    return (content ?? []).flatMap((item) => {
      if (item.type !== "diff") return [];
      const inside = isAbsolute(item.path) ? relative(this.#workdir, item.path) : item.path;
      const path = inside.startsWith("../") ? item.path : inside;
      return [{ path, diff: cut(hunkOf(item), MAX_DIFF_CHARACTERS) }];
    });
  }

  #merge(update: ToolCallUpdate): AgentCall {
    const { toolCallId } = update;
    const call: AgentCall = this.#open.get(toolCallId) ?? {
      id: this.#newId(),
      state: update,
      isGestalts: false,
      approvals: 0,
    };
    const given = Object.entries(update).filter(
      ([, value]) => value !== null && value !== undefined,
    );
    // A final update often replaces the diff that an earlier one showed with a line of text.
    const diffs = (call.state.content ?? []).filter(({ type }) => type === "diff");
    const content = update.content?.some(({ type }) => type === "diff")
      ? update.content
      : update.content && [...diffs, ...update.content];
    call.state = { ...call.state, ...Object.fromEntries(given), ...(content && { content }) };
    if (!call.end) call.isGestalts ||= isGestaltCall(call.state, this.#turn);
    if (this.#open.size < MAX_OPEN_CALLS) this.#open.set(toolCallId, call);
    return call;
  }

  #show(call: AgentCall): void {
    const recorder = this.#recorder;
    if (call.end) return;
    recorder.endMessage();
    if (call.isGestalts || !recorder.takesCalls || !this.#open.has(call.state.toolCallId)) return;
    const { title, rawInput } = call.state;
    const input = {
      ...(title && { title: cut(title, MAX_TITLE_CHARACTERS) }),
      ...argumentsOf(rawInput, recorder.detail),
    };
    const outcome = new Promise<string | Error>((resolve) => {
      call.end = (value) => {
        resolve(value);
        return recorded;
      };
    });
    const recorded = this.#turn.runTool(
      nameOf(call.state),
      { id: call.id, arguments: input },
      async () => {
        const value = await outcome;
        if (value instanceof Error) throw value;
        return value;
      },
    );
    // It rejects only once the turn has stopped.
    recorded.catch(() => {});
  }

  async #end({ id, state, denial, end }: AgentCall): Promise<void> {
    this.#open.delete(state.toolCallId);
    if (this.#ended.size < MAX_ENDED_IDS) this.#ended.add(state.toolCallId);
    if (!end) return;
    const output = cut(outputOf(state), this.#recorder.detail);
    if (state.status === "failed") {
      const [code, message] =
        denial === undefined
          ? (["unknown", output || "The call failed."] as const)
          : (["permission_denied", cut(denial, this.#recorder.detail)] as const);
      await end(new GestaltError(code, message));
      return;
    }
    for (const diff of this.diffsOf(state)) {
      if (diff.diff) await this.#recorder.emit("file.changed", { tool_call_id: id, ...diff });
    }
    await end(output);
  }
}

/** Such as `edit` or `execute`. A tool of no kind has only its own name or title. */
export const nameOf = ({ kind, name, title }: ToolCallUpdate): string =>
  cut(kind && kind !== "other" ? kind : name || title || "tool", MAX_TITLE_CHARACTERS);

/** Some agents announce a call while the model is still writing its input, OpenCode with a `cwd`. */
const hasBegun = ({ status, rawInput }: ToolCallUpdate) =>
  (status ?? "pending") !== "pending" || Object.keys(rawInput ?? {}).some((key) => key !== "cwd");

function outputOf({ content, rawOutput }: ToolCallUpdate): string {
  const texts = (content ?? []).flatMap((item) =>
    item.type === "content" && item.content.type === "text" ? [item.content.text] : [],
  );
  if (texts.length > 0 || rawOutput === undefined) return texts.join("\n");
  return typeof rawOutput === "string" ? rawOutput : JSON.stringify(rawOutput);
}
