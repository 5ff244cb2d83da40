import { mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";

/** Undefined if there is no such file. No error quotes the content, which may be a token. */
export function readJsonFile(file: string): unknown {
  try {
    return JSON.parse(readFileSync(file, "utf8"));
  } catch (error) {
    if (error instanceof SyntaxError) throw new Error(`${file} is not valid JSON`);
    const code = codeOf(error);
    if (code === "ENOENT" || code === "ENOTDIR") return undefined;
    throw new Error(`cannot read ${file}: ${code}`);
  }
}

/** Replaces the file whole or not at all. A private one is never readable by others, even briefly. */
export function writeJsonFile(file: string, value: object, access: "private" | "shared"): void {
  const [folderMode, mode] = access === "private" ? [0o700, 0o600] : [0o777, 0o666];
  const draft = `${file}.${crypto.randomUUID()}.tmp`;
  try {
    mkdirSync(dirname(file), { recursive: true, mode: folderMode });
    try {
      writeFileSync(draft, `${JSON.stringify(value, null, 2)}\n`, {
        mode,
        flag: "wx",
        flush: true,
      });
      renameSync(draft, file);
    } finally {
      rmSync(draft, { force: true });
    }
  } catch (error) {
    throw new Error(`cannot write ${file}: ${codeOf(error)}`);
  }
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function codeOf(error: unknown): unknown {
  return error instanceof Error && "code" in error ? error.code : undefined;
}
