import { randomBytes } from "node:crypto";
import { constants } from "node:fs";
import { access, type FileHandle, link, lstat, open, rename, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import type { Readable } from "node:stream";
import { errnoOf } from "../../../internal/config/text-file.js";
import { type BackupSource, MAGIC } from "../../../internal/daemon/backup/format.js";
import { GestaltError, messageOf } from "../../../sdk/errors.js";

const CHUNK_BYTES = 256 * 1024;

const REASONS: Readonly<Record<string, string>> = {
  ENOENT: "no such file or folder",
  ENOTDIR: "a part of its path is a file, not a folder",
  EISDIR: "it is a folder",
  EACCES: "permission denied",
  EROFS: "its file system is read-only",
  ENOSPC: "the disk is full",
  EPIPE: "its reader has gone",
  EEXIST: "it exists; pass --force to replace it",
};

/** Puts the system's errors in words, and lets ours through. */
async function doing<T>(what: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (cause) {
    if (cause instanceof GestaltError) throw cause;
    throw refusal(what, REASONS[errnoOf(cause) ?? ""] ?? messageOf(cause));
  }
}

const refusal = (what: string, why: string) =>
  new GestaltError("failed_precondition", `cannot ${what}: ${why}`);

const uniqueName = (stem: string) => `${stem}.${randomBytes(6).toString("hex")}.tmp`;

type Write = (bytes: AsyncIterable<Uint8Array>) => Promise<void>;

/** Checks that a backup may go to `path`, before any work is done for it. */
export async function writerTo(path: string, force: boolean): Promise<Write> {
  if (path === "-") {
    if (process.stdout.isTTY) throw refusal("write to stdout", "it is a terminal");
    return (bytes) => doing("write to stdout", () => writeToStdout(bytes));
  }
  const what = `write ${path}`;
  await doing(what, async () => {
    await access(dirname(path), constants.W_OK);
    const existing = await lstat(path).catch((error) => {
      if (errnoOf(error) !== "ENOENT") throw error;
    });
    if (!existing) return;
    // A slip of the hand must not replace the database or its config.
    if (!existing.isFile() || (existing.size > 0 && !(await isBackup(path))))
      throw refusal(what, "it exists, and is not a backup");
    if (!force) throw refusal(what, "it exists; pass --force to replace it");
  });
  return (bytes) => doing(what, () => writeWhole(path, bytes, force));
}

async function isBackup(path: string): Promise<boolean> {
  const file = await open(path);
  try {
    const { buffer } = await file.read(Buffer.alloc(MAGIC.length), 0, MAGIC.length, 0);
    return buffer.toString("latin1") === MAGIC;
  } finally {
    await file.close();
  }
}

async function writeToStdout(bytes: AsyncIterable<Uint8Array>): Promise<void> {
  for await (const chunk of bytes) {
    await new Promise<void>((resolve, reject) => {
      process.stdout.write(chunk, (error) => (error ? reject(error) : resolve()));
    });
  }
}

/** The file has its name only once all of it is on the disk. */
async function writeWhole(path: string, bytes: AsyncIterable<Uint8Array>, force: boolean) {
  const draft = uniqueName(path);
  const file = await open(draft, "wx", 0o600);
  try {
    for await (const chunk of bytes) await file.writeFile(chunk);
    await file.sync();
    await (force ? rename(draft, path) : nameIfFree(draft, path));
  } finally {
    await file.close();
    await rm(draft, { force: true });
  }
  const folder = await open(dirname(path)).catch(() => undefined);
  // Not every file system can sync a folder.
  await folder?.sync().catch(() => {});
  await folder?.close();
}

/** Unlike a rename, a link never replaces a file. Where there are no links, the name is claimed. */
async function nameIfFree(draft: string, path: string): Promise<void> {
  try {
    await link(draft, path);
  } catch (error) {
    if (errnoOf(error) === "EEXIST") throw error;
    await (await open(path, "wx", 0o600)).close();
    await rename(draft, path);
  }
}

/** A pipe can be read only once, so it is first copied to a temporary file. */
export async function withSource<T>(
  path: string,
  work: (source: BackupSource) => Promise<T>,
): Promise<T> {
  const name = path === "-" ? "stdin" : path;
  const what = `read ${name}`;
  const file = await doing(what, async () => {
    if (path === "-") {
      if (process.stdin.isTTY) throw refusal(what, "it is a terminal");
      return spool(process.stdin);
    }
    const opened = await open(path);
    const stats = await opened.stat();
    if (stats.isFile()) return opened;
    if (stats.isFIFO()) return spool(opened.createReadStream());
    await opened.close();
    throw refusal(what, "it is not a file");
  });
  async function* from(offset: number) {
    for (let at = offset; ; ) {
      const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
      const { bytesRead } = await doing(what, () => file.read(chunk, 0, CHUNK_BYTES, at));
      if (bytesRead === 0) return;
      at += bytesRead;
      yield chunk.subarray(0, bytesRead);
    }
  }
  try {
    return await work({ name, from });
  } finally {
    await file.close();
  }
}

/** The copy has no name, so nothing is left of it however this process ends. */
function spool(pipe: Readable): Promise<FileHandle> {
  return doing(`copy the backup to ${tmpdir()}`, async () => {
    const path = uniqueName(join(tmpdir(), "gestaltd-restore"));
    const file = await open(path, "wx+", 0o600);
    try {
      await rm(path);
      for await (const chunk of pipe) await file.writeFile(chunk);
      return file;
    } catch (error) {
      await file.close();
      throw error;
    }
  });
}
