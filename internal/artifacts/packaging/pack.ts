import {
  chmodSync,
  copyFileSync,
  createWriteStream,
  mkdirSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import { Pack } from "tar";
import { GestaltError } from "../../../sdk/errors.js";
import { readArchive } from "../archive.js";
import { MAX_ARCHIVE_BYTES } from "../limits.js";

/** A file to copy, or the content to give it. */
export type Packed = { readonly file: string } | { readonly content: string | Uint8Array };

/**
 * Writes a .tar.gz, by way of an empty folder. Its bytes depend only on the paths, the contents and
 * which files are executable: not on times, owners, the umask or the order of a listing.
 */
export async function pack(
  files: ReadonlyMap<string, Packed>,
  stage: string,
  archive: string,
): Promise<void> {
  for (const [path, packed] of files) {
    const copy = join(stage, path);
    mkdirSync(dirname(copy), { recursive: true });
    if ("file" in packed) copyFileSync(packed.file, copy);
    else writeFileSync(copy, packed.content);
    chmodSync(copy, statSync(copy).mode & 0o100 ? 0o755 : 0o644);
  }
  const tar = new Pack({ cwd: stage, portable: true, mtime: new Date("2000-01-01T00:00:00Z") });
  for (const path of [...files.keys()].sort()) tar.add(path);
  await pipeline(tar.end(), createGzip({ level: 9 }), createWriteStream(archive, { flush: true }));

  // What no daemon would accept is better refused here, where the author can act on it.
  if (statSync(archive).size > MAX_ARCHIVE_BYTES) {
    const message = `the archive is larger than ${MAX_ARCHIVE_BYTES / 2 ** 20} MiB`;
    throw new GestaltError("too_large", message);
  }
  await readArchive(archive);
}
