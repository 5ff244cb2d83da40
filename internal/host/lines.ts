import type { Readable } from "node:stream";

const MAX_LINE_CHARACTERS = 16_384;

/** Gives each line of `text` that is not blank, and cuts one that is too long. */
export function splitLines(text: string, onLine: (line: string) => void): void {
  for (const line of text.split("\n")) {
    if (line.length > MAX_LINE_CHARACTERS) onLine(`${line.slice(0, MAX_LINE_CHARACTERS)} [cut]`);
    else if (line.trim()) onLine(line.trimEnd());
  }
}

/** Like readline, but an endless line is cut rather than gathered without bound. */
export function forEachLine(stream: Readable, onLine: (line: string) => void): void {
  let partial = "";
  stream.setEncoding("utf8");
  stream.on("data", (chunk: string) => {
    const text = partial + chunk;
    const end = text.lastIndexOf("\n") + 1;
    partial = text.slice(end, end + MAX_LINE_CHARACTERS + 1);
    splitLines(text.slice(0, end), onLine);
  });
  stream.on("end", () => splitLines(partial, onLine));
}
