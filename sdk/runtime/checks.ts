import { GestaltError } from "../errors.js";
import type { SandboxCommand } from "../gen/gestalt/ext/v1/sandbox_pb.js";

/** Linux starts no program with a longer argument or variable. */
const MAX_WORD_BYTES = 128 * 1024 - 1;
const MAX_COMMAND_BYTES = 1024 * 1024;
const MAX_PATH_BYTES = 4000;

export const invalid = (message: string) => new GestaltError("invalid_argument", message);

/** A text from outside, for a message. */
export const quoted = (text: string): string =>
  JSON.stringify(text.length > 200 ? `${text.slice(0, 200)}…` : text);

/** Backends put ids in paths and names. */
export function checkedId(id: string, of: "sandbox" | "snapshot" = "sandbox"): string {
  if (/^[a-z0-9_-]{1,64}$/.test(id)) return id;
  throw invalid(`${quoted(id)} is not a ${of} id, which is 1 to 64 of a-z, 0-9, _ and -`);
}

export function checkPath(path: string, what = "the path"): void {
  checkText(path, what, MAX_PATH_BYTES);
}

/** No message shows an argument or a variable's value, since they may be secret. */
export function checkCommand({ sandboxId, argv, cwd, env }: SandboxCommand): void {
  checkedId(sandboxId);
  if (!argv[0]) throw invalid("the command names no program");
  checkPath(cwd, "cwd");
  let size = 0;
  for (const [at, word] of argv.entries()) size += checkText(word, `argv[${at}]`, MAX_WORD_BYTES);
  for (const [name, value] of Object.entries(env)) {
    if (name === "" || name.includes("=") || name.includes("\0")) {
      const shown = quoted(name.replace(/=.*/s, "=…"));
      throw invalid(`a variable's name cannot be empty, or hold "=" or NUL: ${shown}`);
    }
    size += checkText(`${name}=${value}`, `the variable ${quoted(name)}`, MAX_WORD_BYTES);
  }
  if (size > MAX_COMMAND_BYTES) {
    throw invalid(`the arguments and variables are over ${MAX_COMMAND_BYTES} bytes together`);
  }
}

function checkText(text: string, what: string, maxBytes: number): number {
  if (text.includes("\0")) throw invalid(`${what} holds a NUL character`);
  const size = Buffer.byteLength(text);
  if (size > maxBytes) throw invalid(`${what} is over ${maxBytes} bytes`);
  return size;
}
