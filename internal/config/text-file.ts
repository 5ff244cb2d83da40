import { isUtf8 } from "node:buffer";
import { closeSync, openSync, readSync } from "node:fs";
import { readFile, stat } from "node:fs/promises";
import { messageOf } from "../../sdk/errors.js";

export const MAX_FILE_BYTES = 1024 * 1024;
const CHUNK_BYTES = 64 * 1024;

export const DOES_NOT_EXIST = "does not exist";
const TOO_LARGE = { failure: "is larger than 1 MiB" };
const REASONS: Readonly<Record<string, string>> = {
  ENOENT: DOES_NOT_EXIST,
  ENOTDIR: DOES_NOT_EXIST,
  EISDIR: "is a folder, not a file",
  EACCES: "is not readable by this user",
};

export type TextFile =
  /** `lossy` means that bytes which are not UTF-8 were read as U+FFFD. */
  | { readonly text: string; readonly lossy: boolean }
  /** Reads on from the file's name: "does not exist". */
  | { readonly failure: string };

/** Reads a small file in UTF-8 or UTF-16, with or without a byte-order mark. */
export function readTextFile(path: string): TextFile {
  try {
    const bytes = readAtMost(path, MAX_FILE_BYTES);
    return bytes ? decodeText(bytes) : TOO_LARGE;
  } catch (error) {
    return failureOf(error);
  }
}

function failureOf(error: unknown): { failure: string } {
  return { failure: REASONS[errnoOf(error) ?? ""] ?? `cannot be read (${messageOf(error)})` };
}

type ValueFile = { text: string } | { failure: string };

/** Reads a file that holds one value. The line end that editors and `echo` add is not part of it. */
export function readValueFile(path: string): ValueFile {
  return valueIn(readTextFile(path));
}

/** The same for a daemon that is serving, which must not block on a slow mount or a pipe. */
export async function readLiveValueFile(path: string): Promise<ValueFile> {
  try {
    const stats = await stat(path);
    if (!stats.isFile()) return { failure: "is not a regular file" };
    return stats.size > MAX_FILE_BYTES ? TOO_LARGE : valueIn(decodeText(await readFile(path)));
  } catch (error) {
    return failureOf(error);
  }
}

function valueIn(file: TextFile): ValueFile {
  if ("failure" in file) return file;
  if (file.lossy) return { failure: "is not UTF-8 text" };
  return { text: file.text.replace(/\r?\n$/, "") };
}

export function errnoOf(error: unknown): string | undefined {
  return error instanceof Error && "code" in error ? String(error.code) : undefined;
}

/** Counts as it reads, because a pipe such as `<(sops -d config.yaml)` has no size. */
function readAtMost(path: string, limit: number): Buffer | undefined {
  const descriptor = openSync(path, "r");
  try {
    const chunks: Buffer[] = [];
    for (let total = 0; total <= limit; ) {
      const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
      const length = readSync(descriptor, chunk);
      if (length === 0) return Buffer.concat(chunks);
      chunks.push(chunk.subarray(0, length));
      total += length;
    }
    return undefined;
  } finally {
    closeSync(descriptor);
  }
}

/** Tells encodings apart by their first bytes, as section 5.2 of YAML 1.2 does. */
export function decodeText(bytes: Buffer): TextFile {
  const start = bytes.subarray(0, 4).toString("hex");
  if (/^(0000|....0000)/.test(start)) return { failure: "is not UTF-8 text; save it as UTF-8" };
  const bigEndian = /^(feff|00)/.test(start);
  if (!bigEndian && !/^(fffe|..00)/.test(start)) {
    return { text: bytes.toString("utf8").replace(/^\uFEFF+/, ""), lossy: !isUtf8(bytes) };
  }
  if (bytes.length % 2 === 1) return { failure: "is damaged UTF-16; save it as UTF-8" };
  const text = (bigEndian ? bytes.swap16() : bytes).toString("utf16le");
  return { text: text.replace(/^\uFEFF+/, ""), lossy: false };
}
