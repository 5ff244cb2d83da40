import type { TurnEvent } from "gestaltd/client";

/** Where the text of one event starts in a passage, so that it can be withdrawn. */
interface Piece {
  readonly seq: number;
  readonly start: number;
  readonly before: Piece | undefined;
}

export interface Passage {
  readonly kind: "text" | "reasoning";
  readonly seq: number;
  readonly text: string;
  readonly last: Piece | undefined;
  readonly complete?: boolean;
}

export interface Call {
  readonly kind: "tool";
  readonly seq: number;
  readonly ref: string | undefined;
  readonly name: string;
  readonly input: unknown;
  readonly result?: { readonly failed: boolean; readonly value: unknown };
}

/** A part of a turn as it is shown. `seq` is that of the event which began it. */
export type Block =
  | Passage
  | Call
  | { readonly kind: "interaction"; readonly seq: number; readonly id: string }
  | {
      readonly kind: "listing";
      readonly seq: number;
      readonly label: string;
      readonly text: string;
    }
  | { readonly kind: "note"; readonly seq: number; readonly text: string };

export interface Timeline {
  /** Of the last event that it holds. */
  readonly seq: number;
  readonly blocks: readonly Block[];
}

export const EMPTY: Timeline = { seq: 0, blocks: [] };

/** Skips events that it already holds. A block that does not change keeps its identity. */
export function advance(timeline: Timeline, events: readonly TurnEvent[]): Timeline {
  let { seq } = timeline;
  let blocks = [...timeline.blocks];
  for (const event of events) {
    if (event.seq <= seq) continue;
    seq = event.seq;
    if (event.visibility === "private") continue;
    if (event.type === "turn.resumed")
      blocks = withdrawn(blocks, Number(event.data.discard_after_seq));
    // How a turn ended is read from the turn.
    else if (!event.type.startsWith("turn.")) add(blocks, event);
  }
  return seq === timeline.seq ? timeline : { seq, blocks };
}

function add(blocks: Block[], event: TurnEvent): void {
  const { seq, display: { kind, phase, text = "", label, ref } = {} } = event;
  if (kind === "text" || kind === "reasoning") {
    (phase === "delta" ? append : complete)(blocks, kind, seq, text);
  } else if (kind === "tool") {
    addCall(blocks, event);
  } else if (kind === "interaction") {
    if (phase === "requested" && ref) blocks.push({ kind, seq, id: ref });
  } else if (text && (kind === "plan" || kind === "diff")) {
    const title = label ?? (kind === "plan" ? "Plan" : "Changes");
    blocks.push({ kind: "listing", seq, label: title, text });
  } else if (event.type === "reply.truncated") {
    blocks.push({ kind: "note", seq, text: "The model cut its reply short." });
  } else if (text) {
    blocks.push({ kind: "note", seq, text });
  }
}

const isPassage = (block: Block | undefined): block is Passage =>
  block?.kind === "text" || block?.kind === "reasoning";

function append(blocks: Block[], kind: Passage["kind"], seq: number, text: string): void {
  if (!text) return;
  const open = blocks.at(-1);
  if (isPassage(open) && open.kind === kind && !open.complete) {
    const last = { seq, start: open.text.length, before: open.last };
    blocks[blocks.length - 1] = { ...open, text: open.text + text, last };
  } else {
    blocks.push({ kind, seq, text, last: { seq, start: 0, before: undefined } });
  }
}

/** A whole message stands for what was streamed of it, which reasoning may have split. */
function complete(blocks: Block[], kind: Passage["kind"], seq: number, whole: string): void {
  const start =
    blocks.findLastIndex((block) =>
      isPassage(block) ? block.kind === kind && block.complete : block.kind === "tool",
    ) + 1;
  const isPart = (block: Block): block is Passage => block.kind === kind;
  let tail = blocks.splice(start);
  const streamed = tail.reduce((all, block) => (isPart(block) ? all + block.text : all), "");
  const agrees = whole.startsWith(streamed);
  if (whole && !agrees) tail = tail.filter((block) => block.kind !== kind);
  append(tail, kind, seq, agrees ? whole.slice(streamed.length) : whole);
  for (const block of tail) blocks.push(isPart(block) ? { ...block, complete: true } : block);
}

function addCall(blocks: Block[], { seq, data, display = {} }: TurnEvent): void {
  const { phase, label, ref = label } = display;
  const at = blocks.findLastIndex(
    (block) => block.kind === "tool" && block.ref === ref && !block.result,
  );
  const begun = blocks[at];
  const name = typeof data.tool_id === "string" ? data.tool_id : (label ?? "tool");
  const call: Call =
    begun?.kind === "tool" ? begun : { kind: "tool", seq, ref, name, input: display.input };
  const failed = phase === "failed" || Number(data.status) >= 400;
  const result = { failed, value: display.error ?? display.output };
  blocks[begun ? at : blocks.length] = failed || phase === "completed" ? { ...call, result } : call;
}

function withdrawn(blocks: readonly Block[], lastKept: number): Block[] {
  return blocks.flatMap((block): Block[] => {
    if (!isPassage(block)) return [block];
    let { last, text } = block;
    for (; last && last.seq > lastKept; last = last.before) text = text.slice(0, last.start);
    if (last === block.last) return [block];
    return last ? [{ ...block, text, last, complete: false }] : [];
  });
}
