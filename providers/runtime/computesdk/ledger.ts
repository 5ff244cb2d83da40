import { randomBytes } from "node:crypto";
import {
  closeSync,
  existsSync,
  fsyncSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { z } from "zod";

/** A record is written with its `name` before the vendor is asked, and gains `vendorId` afterwards. */
const ordered = { name: z.string(), vendorId: z.string().optional() };

export const SandboxRecord = z.object({
  ...ordered,
  /** The vendor's snapshot that it started from, which is kept for as long as it is. */
  base: z.string().optional(),
  /** Set while it is whole: after it is prepared, and until its removal begins. */
  home: z.string().optional(),
});
export type SandboxRecord = z.infer<typeof SandboxRecord>;

export const SnapshotRecord = z.object({ ...ordered, vendorSandboxId: z.string() });
export type SnapshotRecord = z.infer<typeof SnapshotRecord>;

const BASE32 = "abcdefghijklmnopqrstuvwxyz234567";
const SUFFIX = ".json";

export const newName = () =>
  `gestalt${Array.from(randomBytes(33), (byte) => BASE32[byte % 32]).join("")}`;

/** Records by the daemon's id, a file each. A change is whole and on the disk when it returns. */
export class Ledger<Record> {
  readonly #folder: string;
  readonly #schema: z.ZodType<Record>;

  constructor(folder: string, schema: z.ZodType<Record>) {
    this.#folder = folder;
    this.#schema = schema;
  }

  ids(): string[] {
    const files = existsSync(this.#folder) ? readdirSync(this.#folder) : [];
    return files.filter((file) => file.endsWith(SUFFIX)).map((f) => f.slice(0, -SUFFIX.length));
  }

  get(id: string): Record | undefined {
    const file = this.#fileOf(id);
    if (!existsSync(file)) return undefined;
    return this.#schema.parse(JSON.parse(readFileSync(file, "utf8")));
  }

  some(matches: (record: Record) => boolean): boolean {
    return this.ids().some((id) => {
      const record = this.get(id);
      return record !== undefined && matches(record);
    });
  }

  put(id: string, record: Record): void {
    const file = this.#fileOf(id);
    mkdirSync(this.#folder, { recursive: true, mode: 0o700 });
    writeFileSync(`${file}.draft`, JSON.stringify(record), { flush: true });
    renameSync(`${file}.draft`, file);
    const folder = openSync(this.#folder, "r");
    try {
      fsyncSync(folder);
    } finally {
      closeSync(folder);
    }
  }

  delete(id: string): void {
    rmSync(this.#fileOf(id), { force: true });
  }

  #fileOf(id: string): string {
    return join(this.#folder, id + SUFFIX);
  }
}
