import { createHash, randomBytes } from "node:crypto";
import {
  createWriteStream,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { join, posix } from "node:path";
import { pipeline } from "node:stream/promises";
import { GestaltError, messageOf } from "../../sdk/errors.js";
import type { Contents } from "./archive.js";
import { sha256Of, sha256OfFile } from "./digest.js";

const DRAFT = /^\.draft-[0-9a-f]{12}$/;
/** Longer than any download, so a draft of this age belongs to no living process. */
const ABANDONED_MS = 60 * 60_000;

/**
 * The artifacts folder. It holds each archive as `<sha256>.tar.gz` and its files in `<sha256>/`.
 * Both appear by a rename, so processes may share it and be killed at any moment. The archive is
 * kept because it ties the files to the digest in the lockfile. A mismatch throws `data_loss`.
 * A remote document is kept as `<sha256>.document`.
 */
export class ArtifactStore {
  readonly #directory: string;

  constructor(directory: string) {
    this.#directory = directory;
  }

  folderOf(sha256: string): string {
    return join(this.#directory, sha256);
  }

  hasArchive(sha256: string): boolean {
    return existsSync(this.#archiveOf(sha256));
  }

  isUnpacked(sha256: string): boolean {
    return existsSync(this.folderOf(sha256));
  }

  /** Keeps the bytes only if they have this digest. */
  async addArchive(sha256: string, bytes: AsyncIterable<Buffer>): Promise<void> {
    await this.#withDraft(async (draft) => {
      const hash = createHash("sha256");
      async function* hashed() {
        for await (const chunk of bytes) {
          hash.update(chunk);
          yield chunk;
        }
      }
      const file = join(draft, "archive");
      await pipeline(hashed, createWriteStream(file, { flush: true }));
      const actual = hash.digest("hex");
      if (actual !== sha256) {
        const message = `the archive has the SHA-256 ${actual}, but should have ${sha256}`;
        throw new GestaltError("aborted", message);
      }
      renameSync(file, this.#archiveOf(sha256));
    });
  }

  async verifyArchive(sha256: string): Promise<void> {
    const file = this.#archiveOf(sha256);
    if ((await sha256OfFile(file)) !== sha256) throw damage(file, "was changed");
  }

  /** Compares every file with the archive, which must itself be verified. */
  async verifyFiles(sha256: string): Promise<void> {
    const folder = this.folderOf(sha256);
    const contents = await this.#read(sha256);
    const found = new Set(filesIn(folder));
    for (const [path, digest] of contents) {
      const file = join(folder, path);
      if (!found.delete(path)) throw damage(file, "was removed");
      if ((await sha256OfFile(file)) !== digest) throw damage(file, "was changed");
    }
    // Python writes its bytecode beside any module that it runs.
    const added = [...found].find((path) => !/(^|\/)__pycache__\/[^/]+\.pyc$/.test(path));
    if (added) throw damage(join(folder, added), "was added");
  }

  /** With `replace`, files that are already there make way. */
  async unpack(sha256: string, { replace }: { replace: boolean }): Promise<void> {
    const folder = this.folderOf(sha256);
    await this.#withDraft(async (draft) => {
      const files = join(draft, "new");
      mkdirSync(files);
      await this.#read(sha256, files);
      if (replace) renameSync(folder, join(draft, "old"));
      try {
        renameSync(files, folder);
      } catch (error) {
        // Another process may have unpacked the same archive meanwhile.
        if (!existsSync(folder)) throw error;
      }
    });
  }

  /** Undefined if it is not here. */
  readDocument(sha256: string): Buffer | undefined {
    const file = this.#documentOf(sha256);
    if (!existsSync(file)) return undefined;
    const bytes = readFileSync(file);
    if (sha256Of(bytes) === sha256) return bytes;
    throw new GestaltError("data_loss", `${file} was changed after it was fetched`);
  }

  async addDocument(bytes: Buffer): Promise<void> {
    await this.#withDraft(async (draft) => {
      const file = join(draft, "document");
      writeFileSync(file, bytes, { flush: true });
      renameSync(file, this.#documentOf(sha256Of(bytes)));
    });
  }

  #documentOf(sha256: string): string {
    return `${this.folderOf(sha256)}.document`;
  }

  #archiveOf(sha256: string): string {
    return `${this.folderOf(sha256)}.tar.gz`;
  }

  async #read(sha256: string, into?: string): Promise<Contents> {
    const { readArchive } = await import("./archive.js");
    return readArchive(this.#archiveOf(sha256), into);
  }

  async #withDraft(work: (draft: string) => Promise<void>): Promise<void> {
    const draft = join(this.#directory, `.draft-${randomBytes(6).toString("hex")}`);
    try {
      if (mkdirSync(this.#directory, { recursive: true })) {
        writeFileSync(join(this.#directory, ".gitignore"), "*\n");
      }
      mkdirSync(draft);
    } catch (error) {
      throw new GestaltError(
        "failed_precondition",
        `cannot write to ${this.#directory} (${messageOf(error)}); choose another place with --artifacts-dir`,
      );
    }
    try {
      this.#removeAbandonedDrafts();
      await work(draft);
    } finally {
      rmSync(draft, { recursive: true, force: true });
    }
  }

  #removeAbandonedDrafts(): void {
    for (const name of readdirSync(this.#directory).filter((name) => DRAFT.test(name))) {
      const draft = join(this.#directory, name);
      const changedAt = statSync(draft, { throwIfNoEntry: false })?.mtimeMs ?? Date.now();
      if (Date.now() - changedAt > ABANDONED_MS) rmSync(draft, { recursive: true, force: true });
    }
  }
}

function* filesIn(folder: string, prefix = ""): Generator<string> {
  for (const entry of readdirSync(join(folder, prefix), { withFileTypes: true })) {
    const path = posix.join(prefix, entry.name);
    if (entry.isDirectory()) yield* filesIn(folder, path);
    else if (entry.isFile()) yield path;
    else throw damage(join(folder, path), "became a link or a special file");
  }
}

function damage(file: string, change: string): GestaltError {
  return new GestaltError("data_loss", `${file} ${change} after the release was prepared`);
}
