import { stripVTControlCharacters } from "node:util";
import type { Mask } from "../../config/redact.js";

const KEPT_BYTES = 32 * 1024;
const QUOTED_CHARACTERS = 1500;

/** The end of a program's standard error. */
export class LastWords {
  #bytes = Buffer.alloc(0);

  add(chunk: Uint8Array): void {
    this.#bytes = Buffer.concat([this.#bytes, chunk]).subarray(-KEPT_BYTES);
  }

  toString(): string {
    return this.#bytes.toString();
  }
}

/** What git or a remote said, as one short line. It is masked before it is cut. */
export function quoted(said: string, mask: Mask = (text) => text): string {
  const lines = stripVTControlCharacters(said)
    .split(/[\r\n]+/)
    .map((line) => line.replace(/\p{Cc}/gu, "").trim())
    .filter((line) => line && !/^(hint:|remote:$)/.test(line));
  return mask(lines.join("; ")).slice(-QUOTED_CHARACTERS);
}
