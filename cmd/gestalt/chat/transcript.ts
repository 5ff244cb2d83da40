import { BLANK, type Line, line, span } from "../terminal/rows.js";
import type { Screen } from "../terminal/screen.js";
import type { Style } from "../terminal/terminal.js";
import { aligned, type Entry } from "./slash-commands.js";

export const PROMPT = [span("› ", "bold", "cyan")];

/** The finished part of a chat: blocks of lines, each followed by a blank one. */
export class Transcript {
  readonly screen: Pick<Screen, "print" | "width" | "height">;

  constructor(screen: Transcript["screen"]) {
    this.screen = screen;
  }

  block(lines: readonly Line[]): void {
    if (lines.length > 0) this.screen.print([...lines, BLANK]);
  }

  message(text: string): void {
    this.block([{ lead: PROMPT, spans: [span(text, "bold")] }]);
  }

  notice(text: string, style: Style): void {
    this.block([line(span(text, style))]);
  }

  failure(text: string): void {
    this.block([{ lead: [span("✗ ", "red")], spans: [span(text, "red")] }]);
  }

  entries(entries: readonly Entry[]): void {
    this.block(entryLines(entries));
  }
}

export function entryLines(entries: readonly Entry[]): Line[] {
  return aligned(entries).map(([term, meaning]) => ({
    lead: [span(`  ${term}`, "cyan")],
    spans: [span(meaning)],
  }));
}
