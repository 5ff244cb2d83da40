import type { Interaction, TurnEvent } from "gestaltd/client";
import { blockOf, detail, toolOutcome } from "../agent/event-renderer.js";
import { outcomeOf, subjectOf } from "../agent/interaction-prompt.js";
import { BLANK, clip, type Line, line, type Row, type Span, span, wrap } from "../terminal/rows.js";
import { oneLine, safeJson } from "../terminal/sanitize.js";
import { MarkdownStream } from "./markdown-stream.js";
import type { Transcript } from "./transcript.js";

const MAX_RUNNING_SHOWN = 5;
const ASKS = [span("? ", "bold", "yellow")];

/** The answer or the reasoning that is arriving. */
interface Passage {
  readonly kind: "text" | "reasoning";
  readonly deltas: { seq: number; text: string }[];
  readonly markdown: MarkdownStream;
  /** Whether some of it is in the scrollback, from where it cannot be taken back. */
  printed: boolean;
}

interface Call {
  readonly name: string;
  readonly input: unknown;
  /** The call by which a model asks a question, which the question itself stands for. */
  hidden?: boolean;
}

/** Turns one turn's events into finished lines of the transcript, and rows that still change. */
export class TurnView {
  readonly #transcript: Transcript;
  readonly #calls = new Map<string | undefined, Call>();
  #passage: Passage | undefined;

  constructor(transcript: Transcript) {
    this.#transcript = transcript;
  }

  show(event: TurnEvent): void {
    if (event.visibility === "private") return;
    const { kind, text } = event.display ?? {};
    if (event.type === "turn.resumed") this.#resume(Number(event.data.discard_after_seq));
    else if (kind === "text" || kind === "reasoning") this.#say(kind, event);
    else if (kind === "tool") this.#showCall(event);
    else if (text && (kind === "plan" || kind === "diff"))
      this.#after().block(blockOf(event).map((row) => ({ spans: [span(row.text, row.style)] })));
    else if (event.type === "turn.failed") this.#after().failure(text ?? "The turn failed.");
    else if (event.type === "turn.canceled")
      this.#after().notice(text ? `Canceled: ${text}` : "Canceled", "yellow");
    else if (text && kind === "error") this.#after().failure(text);
    else if (text && kind !== "interaction") this.#after().notice(text, "dim");
  }

  /** Arguments are shown whole, since a person approves exactly those. */
  showRequest(interaction: Interaction): void {
    const { type, request = {}, prompt } = interaction;
    const name = request.tool_id ?? request.tool_name;
    if (type === "approval" && typeof name === "string") {
      const json = safeJson(request.arguments ?? {}, 2);
      this.#after().screen.print([
        { lead: ASKS, spans: [span(`Run ${oneLine(name)}?`, "bold")] },
        { lead: [span("  ")], spans: [span(json, "cyan")] },
      ]);
      return;
    }
    for (const call of this.#calls.values()) {
      call.hidden ||= prompt !== undefined && Object.values(call.input ?? {}).includes(prompt);
    }
    this.#after().screen.print([{ lead: ASKS, spans: [span(subjectOf(interaction), "bold")] }]);
  }

  showOutcome(interaction: Interaction): void {
    this.#transcript.block([
      { lead: [span("  ↳ ", "dim")], spans: [span(outcomeOf(interaction), "dim")] },
    ]);
  }

  /** What is under way. Text that outgrows `height` moves to the transcript as it settles. */
  rows(spinner: string, height: number): Row[] {
    const running = [...this.#calls.values()].filter(({ hidden }) => !hidden);
    const calls = running
      .slice(0, MAX_RUNNING_SHOWN)
      .map((call) => this.#callRow(span(`${spinner} `, "cyan"), call));
    const more = running.length - calls.length;
    if (more > 0) calls.push([span(`  and ${more} more`, "dim")]);
    return [this.#passageRows(height), calls].flatMap((rows) => (rows.length ? [...rows, []] : []));
  }

  /** Moves the open passage to the transcript. */
  settle(): void {
    const passage = this.#passage;
    if (!passage) return;
    this.#passage = undefined;
    const { screen } = this.#transcript;
    const lines = styled(passage, passage.markdown.rest(screen.width));
    if (lines.length > 0 || passage.printed) screen.print([...lines, BLANK]);
  }

  #after(): Transcript {
    this.settle();
    return this.#transcript;
  }

  #passageRows(height: number): Row[] {
    const passage = this.#passage;
    if (!passage) return [];
    const { screen } = this.#transcript;
    const layOut = () =>
      styled(passage, passage.markdown.rest(screen.width)).flatMap((one) =>
        wrap(one, screen.width),
      );
    const rows = layOut();
    if (rows.length <= height / 2) return rows;
    const settled = passage.markdown.takeSettled(screen.width);
    screen.print(styled(passage, settled));
    passage.printed ||= settled.length > 0;
    return (settled.length > 0 ? layOut() : rows).slice(-height);
  }

  #say(kind: Passage["kind"], { seq, display = {} }: TurnEvent): void {
    const { phase, text = "" } = display;
    if (this.#passage?.kind !== kind) this.settle();
    if (phase === "delta") {
      this.#append(kind, { seq, text });
      return;
    }
    const streamed = this.#passage?.deltas.map((delta) => delta.text).join("") ?? "";
    if (text.startsWith(streamed)) this.#append(kind, { seq, text: text.slice(streamed.length) });
    this.settle();
  }

  #append(kind: Passage["kind"], delta: Passage["deltas"][number]): void {
    this.#passage ??= { kind, deltas: [], markdown: new MarkdownStream(), printed: false };
    this.#passage.deltas.push(delta);
    this.#passage.markdown.append(delta.text);
  }

  #resume(lastKept: number): void {
    const passage = this.#passage;
    const kept = passage?.deltas.filter(({ seq }) => seq <= lastKept) ?? [];
    if (passage && kept.length === passage.deltas.length) return;
    this.#passage = undefined;
    if (passage?.printed) this.#transcript.screen.print([BLANK]);
    const abandoned = passage?.printed ? "; the unfinished text above is abandoned" : "";
    this.#transcript.notice(`The turn resumed after an interruption${abandoned}.`, "yellow");
    if (passage) for (const delta of kept) this.#append(passage.kind, delta);
  }

  #showCall(event: TurnEvent): void {
    const { display = {}, data } = event;
    const name = typeof data.tool_id === "string" ? data.tool_id : (display.label ?? "tool");
    const key = display.ref ?? display.label;
    const call = this.#calls.get(key) ?? { name, input: display.input ?? data.arguments };
    const outcome = toolOutcome(event);
    this.settle();
    if (!outcome) {
      this.#calls.set(key, call);
      return;
    }
    this.#calls.delete(key);
    if (call.hidden) return;
    const mark = outcome.failed ? span("✗ ", "red") : span("✓ ", "green");
    const lead = [span("  ↳ ", "dim")];
    const result = span(outcome.text, outcome.failed ? "red" : "dim");
    const room = this.#transcript.screen.width - 4;
    const spans = outcome.failed ? [result] : clip([result], room);
    this.#transcript.block([
      line(...this.#callRow(mark, call)),
      ...(outcome.text ? [{ lead, spans }] : []),
    ]);
  }

  #callRow(mark: Span, { name, input }: Call): Row {
    const row = [mark, span(oneLine(name), "bold"), span(` ${detail(input)}`, "dim")];
    return clip(row, this.#transcript.screen.width);
  }
}

/** Reasoning is set apart by a bar as well as by colour. */
function styled({ kind }: Passage, lines: Line[]): Line[] {
  if (kind === "text") return lines;
  const bar = span("┊ ", "dim");
  return lines.map(({ spans, lead = [], hang = [] }) => ({
    spans: spans.map(({ text }) => span(text, "dim", "italic")),
    lead: [bar, ...lead],
    hang: [bar, ...hang],
  }));
}
