import { type Line, type Row, span, wrap } from "../terminal/rows.js";
import { oneLine } from "../terminal/sanitize.js";
import type { Frame } from "../terminal/screen.js";
import type { Editor } from "./editor.js";
import type { LiveTurn } from "./live-turn.js";
import { completions } from "./slash-commands.js";
import { entryLines, PROMPT } from "./transcript.js";

export const SPINNER_INTERVAL_MS = 100;
const SPINNER = "⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏";
const MAX_EDITOR_ROWS = 10;
const MAX_QUEUED_SHOWN = 3;
const CHOICES: Line = {
  lead: [span("  ")],
  spans: [
    ...[span("y", "bold"), span(" approve · ", "dim")],
    ...[span("a", "bold"), span(" approve for the session · ", "dim")],
    ...[span("n [reason]", "bold"), span(" deny", "dim")],
  ],
};

export interface ChatState {
  readonly turn: LiveTurn | undefined;
  readonly editor: Editor;
  readonly queue: readonly string[];
  /** Shown until the next key. */
  readonly warning: string | undefined;
}

/**
 * The bottom of the screen: what the turn is doing, and the input. Only passing notes go below the
 * input, since some terminals misplace the cursor when a resize folds the rows after it.
 */
export function frameOf(state: ChatState, width: number, height: number): Frame {
  const { turn, editor, queue } = state;
  const prompt = turn?.request ? [span("  › ", "bold", "yellow")] : PROMPT;
  const { rows, cursor } = editor.layout(
    prompt,
    width,
    Math.min(MAX_EDITOR_ROWS, Math.ceil(height / 3)),
  );
  const input = editor.text === "" ? [[...prompt, span(placeholder(turn), "dim")]] : rows;
  const below = notes(state, width);
  const above: Row[] = [];
  if (turn?.request?.type === "approval") {
    above.push(...wrap(CHOICES, width));
  } else if (turn && !turn.request) {
    const elapsed = Date.now() - turn.startedAt;
    const spinner = SPINNER.charAt(Math.floor(elapsed / SPINNER_INTERVAL_MS) % SPINNER.length);
    const status = [statusRow(turn, spinner, elapsed), ...queueRows(queue)];
    const room = height - input.length - below.length - status.length - 2;
    above.push(...turn.view.rows(spinner, Math.max(room, 1)), ...status);
  }
  return {
    rows: [...above, ...input, ...below],
    cursor: { ...cursor, row: above.length + cursor.row },
  };
}

function placeholder(turn: LiveTurn | undefined): string {
  if (!turn) return "Type a message, or /help";
  if (!turn.request) return "";
  return turn.request.type === "approval" ? "Type your choice, then Enter" : "Type your answer";
}

function statusRow(turn: LiveTurn, spinner: string, elapsed: number): Row {
  const { canceling, cancelable, reconnecting, waitsFor } = turn;
  const key = cancelable ? "Ctrl-C cancels" : "Ctrl-D leaves the chat";
  const hint = span(` · ${canceling ? "Ctrl-C again leaves the chat" : key}`, "dim");
  if (reconnecting) return [span(`${spinner} Reconnecting to the daemon…`, "yellow"), hint];
  if (canceling) return [span(`${spinner} Canceling…`, "yellow"), hint];
  const doing = waitsFor ? `Waiting for ${waitsFor}` : `Working… ${Math.floor(elapsed / 1000)}s`;
  return [span(spinner, "cyan"), span(` ${doing}`, "dim"), hint];
}

function queueRows(queue: readonly string[]): Row[] {
  const rows = queue.slice(0, MAX_QUEUED_SHOWN).map((text) => `  next: ${oneLine(text, 200)}`);
  if (queue.length > rows.length) rows.push(`  and ${queue.length - rows.length} more`);
  return rows.map((text) => [span(text, "dim")]);
}

function notes({ turn, editor, warning }: ChatState, width: number): Row[] {
  if (warning) return wrap({ lead: [span("  ")], spans: [span(warning, "yellow")] }, width);
  const entries = turn?.request ? [] : completions(editor.text).map(({ entry }) => entry);
  return entryLines(entries).map(({ lead = [], spans }) => [...lead, ...spans]);
}
