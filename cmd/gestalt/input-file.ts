import { createReadStream } from "node:fs";
import type { Readable } from "node:stream";
import { UsageError } from "./usage-error.js";

const MAX_INPUT_MIB = 32;

/** The JSON object in a file, or on standard input for `-`. The daemon checks its fields. */
export async function readInputFile<Fields extends object>(
  file: string,
  stdin: Readable,
): Promise<Fields> {
  const name = file === "-" ? "standard input" : file;
  try {
    const value = JSON.parse(await readText(file === "-" ? stdin : createReadStream(file)));
    if (typeof value === "object" && value !== null && !Array.isArray(value)) return value;
  } catch (error) {
    const fault = error instanceof SyntaxError ? `${name} is not JSON` : `cannot read ${name}`;
    throw new UsageError(`${fault}: ${error instanceof Error ? error.message : error}`);
  }
  throw new UsageError(`${name} must hold a JSON object`);
}

export async function readText(source: AsyncIterable<Buffer>): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of source) {
    size += chunk.length;
    if (size > MAX_INPUT_MIB * 2 ** 20) throw new Error(`it is over ${MAX_INPUT_MIB} MiB`);
    chunks.push(chunk);
  }
  // TextDecoder drops a byte order mark, which JSON.parse would refuse.
  return new TextDecoder().decode(Buffer.concat(chunks));
}
