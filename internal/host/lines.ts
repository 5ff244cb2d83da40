import type { Readable } from "node:stream";

const MAX_LINE_CHARACTERS = 16_384;

/** Like readline, but an endless line is cut rather than gathered without bound. */
export function forEachLine(stream: Readable, onLine: (line: string) => void): void {
  let partial = "";
  const emit = (line: string) => {
    if (line.length > MAX_LINE_CHARACTERS) onLine(`${line.slice(0, MAX_LINE_CHARACTERS)} [cut]`);
    else if (line.trim()) onLine(line.trimEnd());
  };
  stream.setEncoding("utf8");
  stream.on("data", (chunk: string) => {
    const lines = (partial + chunk).split("\n");
    partial = (lines.pop() ?? "").slice(0, MAX_LINE_CHARACTERS + 1);
    for (const line of lines) emit(line);
  });
  stream.on("end", () => emit(partial));
}
