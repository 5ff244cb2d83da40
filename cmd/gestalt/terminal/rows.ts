import stringWidth from "string-width";
import { sanitize } from "./sanitize.js";
import type { Style } from "./terminal.js";

/** Text in one look. Styles stay apart from text, so that no text needs to hold an escape. */
export interface Span {
  readonly text: string;
  readonly styles: readonly Style[];
}

/** What fits across the screen. */
export type Row = readonly Span[];

/** Text of any length. `lead` opens its first row, and `hang`, or else blanks, the others. */
export interface Line {
  readonly spans: readonly Span[];
  readonly lead?: Row;
  readonly hang?: Row;
}

export const span = (text: string, ...styles: Style[]): Span => ({ text, styles });
export const line = (...spans: Span[]): Line => ({ spans });
export const BLANK: Line = line();

const SEGMENT_WINDOW = 256;

/** The characters that a person sees, of which one may be many code points. */
export function* graphemes(text: string): Generator<string> {
  if (/^[ -~]*$/.test(text)) return yield* text;
  // In windows, because Intl.Segmenter takes quadratic time over a long string.
  const segmenter = new Intl.Segmenter();
  for (let start = 0; start < text.length; ) {
    const window = text.slice(start, start + SEGMENT_WINDOW);
    const found = Array.from(segmenter.segment(window), ({ segment }) => segment);
    const isWhole = start + window.length === text.length || found.length < 3;
    // The window may have split a surrogate pair, and with it the character before.
    for (const grapheme of isWhole ? found : found.slice(0, -2)) {
      start += grapheme.length;
      yield grapheme;
    }
  }
}

export function widthOf(row: Row): number {
  return row.reduce((sum, { text }) => sum + stringWidth(text), 0);
}

/** Text whose width on the screen is known. */
export function printable(text: string): string {
  return sanitize(text).replaceAll("\t", "    ");
}

/** Breaks at newlines and between words, and within a word that is wider than the screen. */
export function wrap({ spans, lead = [], hang }: Line, columns: number): Row[] {
  const indent = widthOf(lead);
  if (indent > columns / 2) return wrap({ spans: [...lead, ...spans] }, columns);
  const room = columns - indent;
  let row: Span[] = [...lead];
  let used = 0;
  const rows = [row];

  function newRow() {
    row = [...(hang ?? [span(" ".repeat(indent))])];
    used = 0;
    rows.push(row);
  }

  function put(text: string, width: number, styles: Span["styles"]) {
    if (used > 0 && used + width > room) newRow();
    const last = row.at(-1);
    if (last?.styles === styles) row[row.length - 1] = { text: last.text + text, styles };
    else row.push({ text, styles });
    used += width;
  }

  for (const { text, styles } of spans) {
    for (const [word] of printable(text).matchAll(/\n| |[^\n ]+/g)) {
      if (word === "\n") newRow();
      else if (word === " " && used >= room) continue;
      else if (word.length <= room && stringWidth(word) <= room)
        put(word, stringWidth(word), styles);
      else for (const grapheme of graphemes(word)) put(grapheme, stringWidth(grapheme), styles);
    }
  }
  return rows;
}

/** As much of a row as fits, with an ellipsis for the rest. */
export function clip(row: Row, columns: number): Row {
  const spans = row.map(({ text, styles }) =>
    span(printable(text).replaceAll("\n", " "), ...styles),
  );
  if (widthOf(spans) <= columns) return spans;
  const kept: Span[] = [];
  let room = columns - 1;
  for (const { text, styles } of spans) {
    let fitting = "";
    for (const grapheme of graphemes(text)) {
      room -= stringWidth(grapheme);
      if (room < 0) return [...kept, { text: `${fitting}…`, styles }];
      fitting += grapheme;
    }
    kept.push({ text: fitting, styles });
  }
  return kept;
}
