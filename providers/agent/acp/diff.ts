import type { Diff } from "@agentclientprotocol/sdk";

const CONTEXT_LINES = 3;

/** One unified hunk, from the first line that differs to the last. Empty if none does. */
export function hunkOf({ oldText, newText }: Pick<Diff, "oldText" | "newText">): string {
  const [before, after] = [linesOf(oldText ?? ""), linesOf(newText)];
  const shorter = Math.min(before.length, after.length);
  let head = 0;
  while (head < shorter && before[head] === after[head]) head++;
  if (head === before.length && head === after.length) return "";
  let tail = 0;
  while (head + tail < shorter && before.at(-1 - tail) === after.at(-1 - tail)) tail++;

  const start = Math.max(0, head - CONTEXT_LINES);
  const range = ({ length }: string[]) => {
    const count = length - Math.max(0, tail - CONTEXT_LINES) - start;
    return `${count === 0 ? start : start + 1},${count}`;
  };
  const marked = (mark: string, lines: string[]) =>
    lines
      .map(
        (line) => mark + (line.endsWith("\n") ? line : `${line}\n\\ No newline at end of file\n`),
      )
      .join("");
  return [
    `@@ -${range(before)} +${range(after)} @@\n`,
    marked(" ", before.slice(start, head)),
    marked("-", before.slice(head, before.length - tail)),
    marked("+", after.slice(head, after.length - tail)),
    marked(" ", after.slice(after.length - tail).slice(0, CONTEXT_LINES)),
  ].join("");
}

const linesOf = (text: string): string[] => text.match(/[^\n]*\n|[^\n]+/g) ?? [];
