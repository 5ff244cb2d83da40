import type { OutputLine } from "../../sdk/client/schemas/admin.js";

const MAX_LINES = 200;
const MAX_LINE_CHARACTERS = 2000;

/** The last lines that a provider printed, across its restarts. */
export class RecentOutput {
  readonly #lines: OutputLine[] = [];

  /** `text` is masked already: a cut could leave part of a secret that no mask would find. */
  add(stream: OutputLine["stream"], text: string): void {
    const kept =
      text.length > MAX_LINE_CHARACTERS ? `${text.slice(0, MAX_LINE_CHARACTERS)} [cut]` : text;
    const line = { time: new Date().toISOString(), stream, text: kept };
    if (this.#lines.push(line) > MAX_LINES) this.#lines.shift();
  }

  /** Oldest first. */
  lines(): OutputLine[] {
    return [...this.#lines];
  }
}
