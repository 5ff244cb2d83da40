import { graphemes, printable, type Row, span, widthOf } from "../terminal/rows.js";
import type { Frame } from "../terminal/screen.js";

export const MAX_DRAFT = 200_000;
const MAX_HISTORY = 200;
/** Enough text on either side of the cursor to hold a word, or to fill the rows that are shown. */
const NEARBY = 4000;

/** Text of several lines with a cursor, the usual keys of a shell, and a history. */
export class Editor {
  #before = "";
  #after = "";
  readonly #history: string[] = [];
  /** While an entry of the history is shown: which, and the text that it replaced. */
  #browsing: { index: number; draft: string } | undefined;

  get text(): string {
    return this.#before + this.#after;
  }

  set text(text: string) {
    this.#before = text;
    this.#after = "";
    this.#browsing = undefined;
  }

  /** False, with nothing changed, when the text would grow past its limit. */
  insert(text: string): boolean {
    if (this.#before.length + text.length + this.#after.length > MAX_DRAFT) return false;
    this.#before += text;
    return true;
  }

  remember(text: string): void {
    if (text === "" || text === this.#history.at(-1)) return;
    if (this.#history.push(text) > MAX_HISTORY) this.#history.shift();
  }

  /** Turns a backslash before the cursor into a line break, if there is one. */
  continueLine(): boolean {
    if (!this.#before.endsWith("\\")) return false;
    this.#before = `${this.#before.slice(0, -1)}\n`;
    return true;
  }

  press(key: string): void {
    const before = this.#before.slice(-NEARBY);
    const after = this.#after.slice(0, NEARBY);
    const character = {
      back: -([...graphemes(before.slice(-64))].at(-1) ?? "").length,
      on: (graphemes(after).next().value ?? "").length,
    };
    const word = {
      back: before.trimEnd().search(/(?<!\S)\S*$/) - before.length,
      on: /^\s*\S*/.exec(after)?.[0].length ?? 0,
    };
    const edge = { back: -this.#lineBefore().length, on: this.#lineAfter().length };
    const actions: [keys: string, act: () => void][] = [
      ["left ctrl-b", () => this.#move(character.back)],
      ["right ctrl-f", () => this.#move(character.on)],
      ["ctrl-left alt-left alt-b", () => this.#move(word.back)],
      ["ctrl-right alt-right alt-f", () => this.#move(word.on)],
      ["home ctrl-a", () => this.#move(edge.back)],
      ["end ctrl-e", () => this.#move(edge.on)],
      ["backspace", () => this.#erase(character.back)],
      ["delete ctrl-d", () => this.#erase(character.on)],
      ["ctrl-w alt-backspace", () => this.#erase(word.back)],
      ["alt-d", () => this.#erase(word.on)],
      ["ctrl-u", () => this.#erase(edge.back)],
      ["ctrl-k", () => this.#erase(edge.on)],
      ["up ctrl-p", () => this.#changeLine(-1)],
      ["down ctrl-n", () => this.#changeLine(1)],
      // Node calls a line feed, which Ctrl-J sends, "enter".
      ["enter alt-return shift-return", () => this.insert("\n")],
    ];
    actions.find(([keys]) => keys.split(" ").includes(key))?.[1]();
  }

  /** At most `height` rows around the cursor. */
  layout(prompt: Row, width: number, height: number): Frame {
    const indent = widthOf(prompt);
    const texts = [""];
    let column = indent;
    const add = (text: string) => {
      for (const grapheme of graphemes(printable(text))) {
        const size = widthOf([span(grapheme)]);
        if (grapheme === "\n" || column + size > width) {
          texts.push("");
          column = indent;
        }
        if (grapheme !== "\n") texts[texts.length - 1] += grapheme;
        column += size;
      }
    };
    add(this.#before.slice(-NEARBY));
    const cursor = { row: texts.length - 1, column };
    add(this.#after.slice(0, NEARBY));

    const first = Math.max(Math.min(cursor.row - (height >> 1), texts.length - height), 0);
    const rows = texts.slice(first, first + height).map((text, index, shown): Row => {
      if (first + index === 0) return [...prompt, span(text)];
      const hidesMore =
        index === 0 || (index === shown.length - 1 && first + height < texts.length);
      return [span((hidesMore ? "⋮" : "").padEnd(indent), "dim"), span(text)];
    });
    return { rows, cursor: { ...cursor, row: cursor.row - first } };
  }

  #lineBefore(): string {
    return this.#before.slice(this.#before.lastIndexOf("\n") + 1);
  }

  #lineAfter(): string {
    return this.#after.split("\n", 1)[0] ?? "";
  }

  #move(distance: number): void {
    const { text } = this;
    const at = this.#before.length + distance;
    this.#before = text.slice(0, at);
    this.#after = text.slice(at);
  }

  #erase(distance: number): void {
    if (distance < 0) this.#before = this.#before.slice(0, distance);
    else this.#after = this.#after.slice(distance);
  }

  /** Moves a line up or down, and past the first or last line through the history. */
  #changeLine(direction: -1 | 1): void {
    if (!(direction < 0 ? this.#before : this.#after).includes("\n")) {
      this.#browse(direction);
      return;
    }
    const column = [...graphemes(this.#lineBefore())].length;
    this.#move(direction < 0 ? -this.#lineBefore().length - 1 : this.#lineAfter().length + 1);
    this.#move(-this.#lineBefore().length);
    this.#move([...graphemes(this.#lineAfter())].slice(0, column).join("").length);
  }

  #browse(direction: -1 | 1): void {
    const { index: from, draft } = this.#browsing ?? {
      index: this.#history.length,
      draft: this.text,
    };
    const index = from + direction;
    if (index < 0 || index > this.#history.length) return;
    this.text = this.#history[index] ?? draft;
    if (index < this.#history.length) this.#browsing = { index, draft };
  }
}
