import { type Row, span, wrap } from "../terminal/rows.js";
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

export interface ChatState {
  readonly turn: LiveTurn | undefined;
  readonly editor: Editor;
  readonly queue: readonly string[];
  readonly model: string | undefined;
  /** Shown in place of the hints until the next key. */
  readonly warning: string | undefined;
}

/** The bottom of the screen: what the turn is doing, the input, and hints. */
export function frameOf(state: ChatState, width: number, height: number): Frame {
  const { turn, editor, queue } = state;
  const prompt = turn?.request ? [span("  › ", "bold", "yellow")] : PROMPT;
  const input = editor.layout(prompt, width, Math.min(MAX_EDITOR_ROWS, Math.ceil(height / 3)));
  const below = footer(state, width);
  const above: Row[] = [];
  if (turn && !turn.request) {
    const elapsed = Date.now() - turn.startedAt;
    const spinner = SPINNER.charAt(Math.floor(elapsed / SPINNER_INTERVAL_MS) % SPINNER.length);
    const status = [statusRow(turn, spinner, elapsed), ...queueRows(queue)];
    const room = height - input.rows.length - below.length - status.length - 2;
    above.push(...turn.view.rows(spinner, Math.max(room, 1)), ...status);
  }
  return {
    rows: [...above, ...input.rows, ...below],
    cursor: { ...input.cursor, row: above.length + input.cursor.row },
  };
}

function statusRow({ canceling, reconnecting }: LiveTurn, spinner: string, elapsed: number): Row {
  if (reconnecting) return [span(`${spinner} Reconnecting to the daemon…`, "yellow")];
  if (canceling) return [span(`${spinner} Canceling…`, "yellow")];
  return [span(spinner, "cyan"), span(` Working… ${Math.floor(elapsed / 1000)}s`, "dim")];
}

function queueRows(queue: readonly string[]): Row[] {
  const rows = queue.slice(0, MAX_QUEUED_SHOWN).map((text) => `  next: ${oneLine(text, 200)}`);
  if (queue.length > rows.length) rows.push(`  and ${queue.length - rows.length} more`);
  return rows.map((text) => [span(text, "dim")]);
}

function footer(state: ChatState, width: number): Row[] {
  const { turn, editor, warning } = state;
  const lead = [span(turn?.request ? "    " : "  ")];
  if (warning) return wrap({ lead, spans: [span(warning, "yellow")] }, width);
  const matches = turn?.request ? [] : completions(editor.text);
  if (matches.length > 0) {
    return entryLines(matches.map(({ entry }) => entry)).map(({ lead = [], spans }) => [
      ...lead,
      ...spans,
    ]);
  }
  if (turn?.request?.type === "approval") {
    const choice = (keys: string, meaning: string) => [span(keys, "bold"), span(meaning, "dim")];
    const spans = [
      ...choice("y", " approve · "),
      ...choice("a", " approve for the session · "),
      ...choice("n [reason]", " deny · then Enter"),
    ];
    return wrap({ lead, spans }, width);
  }
  return [[...lead, span(hint(state), "dim")]];
}

function hint({ turn, model }: ChatState): string {
  if (turn?.request) return "Enter answers · Ctrl-C cancels the turn";
  if (turn?.canceling) return "Ctrl-C again leaves the chat";
  if (turn) return "Ctrl-C cancels · Enter queues a message";
  return [...(model ? [model] : []), "Ctrl-J new line", "/help"].join(" · ");
}
