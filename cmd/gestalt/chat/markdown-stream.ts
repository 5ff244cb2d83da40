import type { MarkedToken } from "marked";
import { BLANK, type Line } from "../terminal/rows.js";
import { sanitize } from "../terminal/sanitize.js";
import { parseMarkdown, renderBlocks } from "./markdown.js";

/** An open paragraph is parsed again for every frame, so a longer one is broken in two. */
const MAX_PARAGRAPH = 8000;

/** Markdown that is still arriving, which gives up its lines once more text cannot change them. */
export class MarkdownStream {
  /** From the start of the first block that has not been taken whole. */
  #source = "";
  /** How many lines of `#source` have been taken. */
  #taken = 0;
  #followsBlock = false;

  append(text: string): void {
    this.#source += sanitize(text);
  }

  /** The lines not yet taken, as they look so far. */
  rest(width: number): Line[] {
    return this.#render(parseMarkdown(this.#source), width).slice(this.#taken);
  }

  takeSettled(width: number): Line[] {
    // Half a line may yet become a list item, a fence or a row of the block before it.
    const whole = this.#source.slice(0, this.#source.lastIndexOf("\n") + 1);
    const tokens = parseMarkdown(whole);
    const openAt = tokens.findLastIndex(({ type }) => type !== "space");
    const openSource = tokens
      .slice(openAt)
      .map(({ raw }) => raw)
      .join("");
    const lines =
      openAt > 0 && whole.endsWith(openSource)
        ? this.#takeBlocks(tokens.slice(0, openAt), whole.length - openSource.length, width)
        : [];
    return [...lines, ...this.#takeFromOpenBlock(width)];
  }

  #takeBlocks(tokens: readonly MarkedToken[], length: number, width: number): Line[] {
    const lines = this.#render(tokens, width);
    const untaken = lines.slice(this.#taken);
    this.#source = this.#source.slice(length);
    this.#taken = Math.max(this.#taken - lines.length, 0);
    this.#followsBlock ||= lines.length > 0;
    return untaken;
  }

  #takeFromOpenBlock(width: number): Line[] {
    const [open] = parseMarkdown(this.#source).filter(({ type }) => type !== "space");
    if (open?.type === "paragraph" && open.raw.length > MAX_PARAGRAPH) {
      const length = this.#source.lastIndexOf(" ", MAX_PARAGRAPH) + 1 || MAX_PARAGRAPH;
      return this.#takeBlocks(parseMarkdown(this.#source.slice(0, length)), length, width);
    }
    let settled: Line[] = [];
    // The last line may be the start of the closing fence, and the last item may grow.
    if (open?.type === "code") settled = this.#render([open], width).slice(0, -2);
    if (open?.type === "list") {
      settled = this.#render([{ ...open, items: open.items.slice(0, -2) }], width);
    }
    const untaken = settled.slice(this.#taken);
    this.#taken += untaken.length;
    return untaken;
  }

  #render(tokens: readonly MarkedToken[], width: number): Line[] {
    const lines = renderBlocks(tokens, width);
    return this.#followsBlock && lines.length > 0 ? [BLANK, ...lines] : lines;
  }
}
