/** A stretch of a log in one tone. */
export interface LogPart {
  readonly text: string;
  readonly tone?: "strong" | "muted" | "bad";
}

export interface LogText {
  readonly parts: readonly LogPart[];
  /** Its beginning was dropped. */
  readonly cut?: boolean;
}

export const EMPTY_LOG: LogText = { parts: [] };
export const MAX_LOG_LENGTH = 200_000;
const MAX_PARTS = 2000;

/** The log with more at its end, and without the oldest text that no longer fits. */
export function appended(log: LogText, more: readonly LogPart[]): LogText {
  const parts = [...log.parts];
  for (const part of more) {
    const last = parts.at(-1);
    // Joining them also mends an escape sequence that came in two chunks.
    if (last && last.tone === part.tone)
      parts[parts.length - 1] = { ...last, text: last.text + part.text };
    else if (part.text) parts.push(part);
  }
  const kept: LogPart[] = [];
  let room = MAX_LOG_LENGTH;
  for (const part of parts.reverse()) {
    if (kept.length === MAX_PARTS || room === 0) return { parts: kept.reverse(), cut: true };
    if (part.text.length > room)
      return { parts: [{ ...part, text: part.text.slice(-room) }, ...kept.reverse()], cut: true };
    kept.push(part);
    room -= part.text.length;
  }
  return { parts: kept.reverse(), cut: log.cut };
}

const ESCAPE_SEQUENCE =
  // biome-ignore lint/suspicious/noControlCharactersInRegex: finding them is the purpose
  /(?:\x1b\[|\x9b)[0-?]*[ -/]*[@-~]|\x1b[\]PX^_][^\x07\x1b\n]*(?:\x07|\x1b\\)|\x1b[ -/]*[0-~]/g;
const CONTROL = /(?![\t\n])[\p{Cc}\p{Bidi_Control}]/gu;

/** Text without terminal controls. Of a line that was redrawn, as a progress bar is, the last drawing stays. */
export function plainText(text: string): string {
  return text
    .replace(ESCAPE_SEQUENCE, "")
    .split("\n")
    .map((line) => line.split("\r").findLast(Boolean) ?? "")
    .join("\n")
    .replace(CONTROL, "");
}
