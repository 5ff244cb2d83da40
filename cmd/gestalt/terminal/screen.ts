import { clip, type Line, type Row, widthOf, wrap } from "./rows.js";
import { paint } from "./terminal.js";

export interface Display {
  readonly columns: number;
  readonly rows: number;
  write(text: string): unknown;
}

/** The rows at the bottom that still change, and the cursor's place among them. */
export interface Frame {
  readonly rows: readonly Row[];
  readonly cursor: { readonly row: number; readonly column: number };
}

export const EMPTY_FRAME: Frame = { rows: [[]], cursor: { row: 0, column: 0 } };

const BEGIN_UPDATE = "\x1b[?2026h\x1b[?25l";
const END_UPDATE = "\x1b[?25h\x1b[?2026l";
const [NO_WRAP, WRAP] = ["\x1b[?7l", "\x1b[?7h"];
const [ERASE_REST_OF_ROW, ERASE_BELOW, ERASE_ALL] = ["\x1b[K", "\x1b[J", "\x1b[H\x1b[2J"];
const up = (rows: number) => (rows > 0 ? `\x1b[${rows}A` : "");

/**
 * Finished lines go into the terminal's own scrollback, once. Below them a frame is redrawn in one
 * write, over the old one and only where it differs, which is what keeps it from flickering.
 */
export class Screen {
  readonly #display: Display;
  readonly #coloured: boolean;
  #frame = EMPTY_FRAME;
  #painted: string[] = [];
  #drawnAtWidth = 0;
  #unprinted: Line[] = [];

  constructor(display: Display, coloured: boolean) {
    this.#display = display;
    this.#coloured = coloured;
  }

  /** One less than the terminal has, since terminals disagree about a row that is exactly full. */
  get width(): number {
    return Math.max((this.#display.columns || 80) - 1, 4);
  }

  get height(): number {
    return this.#display.rows || 24;
  }

  /** Adds lines to the scrollback at the next `draw`. */
  print(lines: readonly Line[]): void {
    for (const line of lines) this.#unprinted.push(line);
  }

  draw(wanted: Frame): void {
    const { width } = this;
    const frame = fit(wanted, width, this.height);
    const finished = this.#unprinted.flatMap((line) => wrap(line, width));
    const painted = frame.rows.map((row) => this.#paint(row));
    const old = finished.length === 0 && width === this.#drawnAtWidth ? this.#painted : [];
    const changes = painted.map((text, row) => (text === old[row] ? "" : text + ERASE_REST_OF_ROW));
    const { row, column } = frame.cursor;
    this.#display.write(
      [
        `${BEGIN_UPDATE}\r${up(this.#rowsAboveCursor())}`,
        // Erased first, or tmux remembers the old length when it folds the row.
        ...finished.map((row) => `${ERASE_REST_OF_ROW}${this.#paint(row)}\r\n`),
        // A terminal that finds an emoji wider than we do must not gain a row by it.
        `${NO_WRAP}${changes.slice(0, -1).join("\r\n")}${painted.length > 1 ? "\r\n" : ""}`,
        `${painted.at(-1)}${ERASE_BELOW}${WRAP}`,
        `${up(painted.length - 1 - row)}\x1b[${column + 1}G${END_UPDATE}`,
      ].join(""),
    );
    this.#frame = frame;
    this.#painted = painted;
    this.#drawnAtWidth = width;
    this.#unprinted = [];
  }

  clear(): void {
    // Some terminals move what they erase to the scrollback, where the frame does not belong.
    this.draw(EMPTY_FRAME);
    this.#display.write(ERASE_ALL);
  }

  /** A terminal that has become narrower has folded the rows that no longer fit. */
  #rowsAboveCursor(): number {
    const { rows, cursor } = this.#frame;
    const columns = this.width + 1;
    const heights = rows.slice(0, cursor.row).map((row) => Math.ceil(widthOf(row) / columns) || 1);
    return heights.reduce((sum, height) => sum + height, Math.floor(cursor.column / columns));
  }

  #paint(row: Row): string {
    return row.map(({ text, styles }) => paint(text, this.#coloured ? styles : [])).join("");
  }
}

/** A row that has scrolled off the top could never be redrawn. */
function fit({ rows, cursor }: Frame, width: number, height: number): Frame {
  const first = Math.min(Math.max(rows.length - height, 0), cursor.row);
  return {
    rows: rows.slice(first, first + height).map((row) => clip(row, width)),
    cursor: { row: cursor.row - first, column: Math.min(cursor.column, width) },
  };
}
