/** Whole CSI sequences, and terminated strings such as OSC, so that no "[31m" is left behind. */
const ESCAPE_SEQUENCE =
  // biome-ignore lint/suspicious/noControlCharactersInRegex: finding them is the purpose
  /(?:\x1b\[|\x9b)[0-?]*[ -/]*[@-~]|\x1b[\]PX^_][^\x07\x1b\n]*(?:\x07|\x1b\\)/g;

/** C0 except tab and newline, DEL, C1, bidirectional controls, line and paragraph separators. */
const CONTROL = /(?![\t\n])[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu;

/**
 * Text that cannot move the cursor, restyle the screen or reorder what is shown. Every character
 * that can begin a sequence is dropped, so this is safe on chunks that split one.
 */
export function sanitize(text: string): string {
  return text.replace(ESCAPE_SEQUENCE, "").replace(CONTROL, "");
}

/** Sanitized text that cannot pose as a further line of output, cut to `max` characters. */
export function oneLine(text: string, max = Number.POSITIVE_INFINITY): string {
  const line = sanitize(text)
    .replace(/[\t\n]+/g, " ")
    .trim();
  return line.length > max ? `${line.slice(0, max - 1).replace(/\p{Surrogate}$/u, "")}…` : line;
}

/** JSON that is safe to show and still parses to the same value. */
export function safeJson(value: unknown, indent?: number): string {
  return escapeControls(JSON.stringify(value ?? null, null, indent));
}

/** The same for text that is JSON already. A raw carriage return there is only white space. */
export function escapeControls(json: string): string {
  return json
    .replaceAll("\r", "")
    .replace(CONTROL, (control) => `\\u${control.charCodeAt(0).toString(16).padStart(4, "0")}`);
}
