import type { Message, MessagePart } from "../client/schemas/messages.js";
import { isJsonObject, type JsonObject, type JsonValue } from "../json.js";

export interface Call {
  readonly id: string;
  readonly toolId: string;
  readonly name: string;
  readonly arguments: JsonObject;
  result?: { readonly status: number; readonly content: string };
}

/** One reply of the model: what it said, and the tools that it then called. */
interface Round {
  readonly text: string;
  readonly calls: Call[];
}

const NO_RESULT = { status: 499, content: "This call has no result." };

const textOf = (value: JsonValue | undefined): string =>
  typeof value === "string" ? value : (JSON.stringify(value) ?? "");

/** Folds a turn's events into the messages that it added to its session. */
export class Conversation {
  readonly #rounds: Round[] = [];
  readonly #open = new Map<string, Call>();
  #deltas: { seq: number; text: string }[] = [];

  /** An event that is not stored yet has no `seq`, and counts as later than all that are. */
  add(type: string, data: JsonObject, seq = Infinity): void {
    switch (type) {
      case "assistant.delta":
      case "agent.message.delta":
        this.#deltas.push({ seq, text: textOf(data.text) });
        break;
      case "assistant.completed":
        this.#endReply(textOf(data.text) || this.unfinishedText);
        break;
      case "turn.resumed":
        this.#deltas = this.#deltas.filter((delta) => delta.seq <= Number(data.discard_after_seq));
        break;
      case "tool.started":
        this.#startCall(data);
        break;
      case "tool.completed":
        this.#endCall(data, 200, data.output ?? data.result ?? data.body);
        break;
      case "tool.failed":
        this.#endCall(data, 500, data.error);
        break;
    }
  }

  /** What has been streamed since the last whole reply. */
  get unfinishedText(): string {
    return this.#deltas.map((delta) => delta.text).join("");
  }

  get lastReply(): string {
    return this.#rounds.findLast((round) => round.text)?.text ?? "";
  }

  get openCalls(): Call[] {
    return [...this.#open.values()];
  }

  /** Each tool call is followed by its result, as the model vendors demand. */
  messages(): Message[] {
    const rounds = [...this.#rounds, { text: this.unfinishedText, calls: [] }];
    return rounds.flatMap(({ text, calls }): Message[] => {
      if (calls.length === 0) return text ? [{ role: "assistant", text }] : [];
      const said: MessagePart[] = text ? [{ type: "text", text }] : [];
      return [
        { role: "assistant", parts: [...said, ...calls.map(callPart)] },
        { role: "tool", parts: calls.map(resultPart) },
      ];
    });
  }

  #endReply(text: string): void {
    this.#deltas = [];
    if (text) this.#rounds.push({ text, calls: [] });
  }

  #startCall(data: JsonObject): void {
    this.#endReply(this.unfinishedText);
    const call: Call = {
      id: textOf(data.tool_call_id),
      toolId: textOf(data.tool_id ?? data.tool_name),
      name: textOf(data.tool_name ?? data.tool_id),
      arguments: isJsonObject(data.arguments) ? data.arguments : {},
    };
    const round = this.#rounds.at(-1);
    if (round && (round.calls.length === 0 || this.#open.size > 0)) round.calls.push(call);
    else this.#rounds.push({ text: "", calls: [call] });
    this.#open.set(call.id, call);
  }

  #endCall(data: JsonObject, usualStatus: number, content: JsonValue | undefined): void {
    const call = this.#open.get(textOf(data.tool_call_id));
    if (!call) return;
    const status = typeof data.status === "number" ? data.status : usualStatus;
    call.result = { status, content: textOf(content) };
    this.#open.delete(call.id);
  }
}

const callPart = ({ id, toolId, arguments: input }: Call): MessagePart => ({
  type: "tool_call",
  toolCall: { id, toolId, arguments: input },
});

const resultPart = ({ id, result = NO_RESULT }: Call): MessagePart => ({
  type: "tool_result",
  toolResult: { toolCallId: id, ...result },
});
