import { createHash } from "node:crypto";
import { appendFileSync, createReadStream, mkdirSync, writeFileSync } from "node:fs";
import { dirname, join, posix } from "node:path";
import { pipeline } from "node:stream/promises";
import { createGunzip } from "node:zlib";
import { Parser, type ReadEntry } from "tar";
import { GestaltError, messageOf } from "../../sdk/errors.js";
import { MAX_ARCHIVE_ENTRIES, MAX_PATH_LENGTH, MAX_UNPACKED_BYTES } from "./limits.js";

const FILE_TYPES = ["File", "OldFile", "ContiguousFile"];
const TOO_LARGE = `it holds more than ${MAX_UNPACKED_BYTES / 2 ** 20} MiB`;

/** The SHA-256 of each file, by its path. */
export type Contents = ReadonlyMap<string, string>;

/**
 * Reads a .tar.gz, and unpacks it if given an empty folder. Only files and folders are accepted:
 * with no link in the tree, a path that looks as if it stays inside does stay inside.
 */
export async function readArchive(file: string, into?: string): Promise<Contents> {
  const contents = new Map<string, string>();
  const admit = admission();
  const parser = new Parser({ strict: true, brotli: false, zstd: false });
  // The parser calls back, and throws what they throw, within the `write` that feeds it.
  parser.on("error", (error) => {
    throw error;
  });
  parser.on("ignoredEntry", admit);
  parser.on("entry", (entry: ReadEntry) => {
    const path = admit(entry);
    const target = into && join(into, path);
    if (entry.type === "Directory") {
      if (target) mkdirSync(target, { recursive: true });
      entry.resume();
      return;
    }
    if (contents.has(path)) throw new Error(`${JSON.stringify(path)} is in it twice`);
    if (target) {
      mkdirSync(dirname(target), { recursive: true });
      writeFileSync(target, "", { flag: "wx", mode: (entry.mode ?? 0) & 0o111 ? 0o755 : 0o644 });
    }
    const hash = createHash("sha256");
    entry.on("end", () => contents.set(path, hash.digest("hex")));
    entry.on("data", (chunk) => {
      hash.update(chunk);
      if (target) appendFileSync(target, chunk);
    });
  });

  let failure: unknown;
  const feed = async (chunks: AsyncIterable<Buffer>) => {
    let bytes = 0;
    for await (const chunk of chunks) {
      try {
        bytes += chunk.length;
        if (bytes > MAX_UNPACKED_BYTES) throw new Error(TOO_LARGE);
        parser.write(chunk);
      } catch (error) {
        // Leaving the loop aborts the pipeline, whose own error would hide this one.
        failure = error;
        throw error;
      }
    }
    parser.end();
  };
  try {
    await pipeline(createReadStream(file), createGunzip({ chunkSize: 2 ** 20 }), feed);
    return contents;
  } catch (error) {
    const message = `cannot unpack the archive: ${messageOf(failure ?? error)}`;
    throw new GestaltError("invalid_argument", message);
  }
}

/** Makes the check of each entry in turn, which gives its path or throws. */
function admission(): (entry: ReadEntry) => string {
  const paths = new Set<string>();
  let bytes = 0;
  return (entry) => {
    if (entry.path.length > MAX_PATH_LENGTH) {
      throw new Error(`it has a path of more than ${MAX_PATH_LENGTH} characters`);
    }
    const shown = JSON.stringify(entry.path);
    if (posix.isAbsolute(entry.path) || entry.path.split("/").includes("..")) {
      throw new Error(`${shown} leads outside its folder`);
    }
    if (entry.type !== "Directory" && !FILE_TYPES.includes(entry.type)) {
      throw new Error(`${shown} is a ${entry.type}, and a release holds only files and folders`);
    }
    bytes += entry.size;
    if (bytes > MAX_UNPACKED_BYTES) throw new Error(TOO_LARGE);
    const path = posix.normalize(entry.path).replace(/\/$/, "");
    // The folders that a path implies count too.
    for (let step = path; step !== "."; step = posix.dirname(step)) paths.add(step);
    if (paths.size > MAX_ARCHIVE_ENTRIES) {
      throw new Error(`it holds more than ${MAX_ARCHIVE_ENTRIES} files and folders`);
    }
    return path;
  };
}
