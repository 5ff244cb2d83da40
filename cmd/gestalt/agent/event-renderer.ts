import type { TurnEvent } from "gestaltd/client";
import { oneLine, safeJson, sanitize } from "../terminal/sanitize.js";
import type { Output, Style } from "../terminal/terminal.js";

const MAX_DETAIL = 200;
const MAX_BLOCK_LINES = 40;
const DIFF_STYLES: Readonly<Record<string, Style>> = { "+": "green", "-": "red" };

export interface EventRenderer {
  render(event: TurnEvent): void;
  /** Ends any unfinished line, before something else is written. */
  settle(): void;
}

/**
 * Shows one turn's events as they come: the assistant's text on `answer`, and reasoning, tool calls
 * and notices on `progress`. The two may be the same. How the turn ended is left to the caller.
 */
export function createEventRenderer(answer: Output, progress: Output): EventRenderer {
  let streaming: "text" | "reasoning" | undefined;
  /** What deltas have shown of the text that the next `completed` event repeats. */
  const shown = { text: "", reasoning: "" };
  let lastTextSeq = 0;

  function settle() {
    answer.endLine();
    progress.endLine();
    streaming = undefined;
  }

  function note(text: string, style: Style) {
    settle();
    progress.line(oneLine(text), style);
  }

  function renderText(kind: "text" | "reasoning", phase: string | undefined, text: string) {
    const write = (chunk: string) => {
      if (chunk === "") return;
      if (streaming !== kind) settle();
      streaming = kind;
      if (kind === "text") answer.write(chunk);
      else progress.write(chunk, "dim");
    };
    if (phase === "delta") {
      write(text);
      shown[kind] += text;
      return;
    }
    if (text.startsWith(shown[kind])) write(text.slice(shown[kind].length));
    shown[kind] = "";
    settle();
  }

  function renderTool(event: TurnEvent) {
    const { display = {}, data } = event;
    const name = display.label ?? data.tool_name ?? "tool";
    const outcome = toolOutcome(event);
    if (display.phase === "started") {
      note(`→ ${name} ${detail(display.input ?? data.arguments)}`, "cyan");
    } else if (outcome) {
      note(`${outcome.failed ? "✗" : "←"} ${name} ${outcome.text}`, outcome.failed ? "red" : "dim");
    } else if (display.text) {
      note(`  ${name} ${detail(display.text)}`, "dim");
    }
  }

  function renderBlock(event: TurnEvent) {
    settle();
    for (const { text, style } of blockOf(event)) progress.line(text, style);
  }

  function renderResumption({ data }: TurnEvent) {
    const abandoned = lastTextSeq > Number(data.discard_after_seq);
    if (abandoned) shown.text = "";
    const notice = abandoned ? "; the unfinished text above is abandoned" : "";
    note(`The turn resumed after an interruption${notice}.`, "yellow");
  }

  return {
    settle,
    render(event) {
      if (event.visibility === "private") return;
      if (event.type === "turn.resumed") return renderResumption(event);
      const { kind, phase, text } = event.display ?? {};
      if (kind === "text") lastTextSeq = event.seq;
      if (kind === "text" || kind === "reasoning") renderText(kind, phase, text ?? "");
      else if (kind === "tool") renderTool(event);
      else if (text && (kind === "plan" || kind === "diff")) renderBlock(event);
      else if (event.type.startsWith("turn.") || kind === "interaction") settle();
      else if (text) note(text, kind === "error" ? "red" : "dim");
    },
  };
}

/** Stored events without the text of attempts that a resumed turn abandoned. */
export function withoutAbandonedText(events: readonly TurnEvent[]): TurnEvent[] {
  let kept: TurnEvent[] = [];
  for (const event of events) {
    if (event.type === "turn.resumed") {
      const last = Number(event.data.discard_after_seq);
      kept = kept.filter(
        ({ seq, display }) => !(seq > last && ["text", "reasoning"].includes(display?.kind ?? "")),
      );
    }
    kept.push(event);
  }
  return kept;
}

/** The lines that show a plan or a diff, whose line breaks and indentation matter. */
export function blockOf({ display = {} }: TurnEvent): { text: string; style: Style }[] {
  const { kind, label = kind === "plan" ? "Plan" : "Changes", text = "" } = display;
  const lines = sanitize(text).trimEnd().split("\n");
  const hidden = lines.length - MAX_BLOCK_LINES;
  const shown = lines.slice(0, MAX_BLOCK_LINES).concat(hidden > 0 ? `… ${hidden} more lines` : []);
  return [
    { text: oneLine(label), style: "cyan" },
    ...shown.map((line) => ({
      text: `  ${line.slice(0, MAX_DETAIL)}`,
      style: (kind === "diff" && DIFF_STYLES[line.charAt(0)]) || "dim",
    })),
  ];
}

/** How a tool call ended, in one short line. Undefined for an event that does not end one. */
export function toolOutcome({ display = {}, data }: TurnEvent) {
  if (display.phase === "failed")
    return { failed: true, text: detail(display.error ?? data.error) };
  if (display.phase !== "completed") return undefined;
  const failed = typeof data.status === "number" && data.status >= 400;
  const output = detail(display.output ?? data.output);
  return { failed, text: failed ? `${data.status} ${output}` : output };
}

export function detail(value: unknown): string {
  if (value === undefined) return "";
  return oneLine(typeof value === "string" ? value : safeJson(value), MAX_DETAIL);
}
