// The backup file, as docs/backup.md describes it. Every later version must read what this writes.
import { createHash } from "node:crypto";
import { pipeline, Readable } from "node:stream";
import { createGunzip, createGzip } from "node:zlib";
import { z } from "zod";
import { GestaltError } from "../../../sdk/errors.js";
import { MAX_PAGE_RECORDS, PAGE_BYTES } from "../../../sdk/indexeddb/limits.js";
import { parseJson } from "../../../sdk/json.js";
import { MAX_MESSAGE_BYTES } from "../../../sdk/rpc/index.js";
import { errnoOf } from "../../config/text-file.js";

const FORMAT = 1;
export const MAGIC = "gestaltd backup ";
const FIRST_LINE = new RegExp(`^${MAGIC}([1-9]\\d{0,8})\\n`);
const FIRST_LINE_BYTES = MAGIC.length + 10;
/** A frame's letter, and the length of its body. */
const HEAD_BYTES = 5;

const HEADER = z.object({
  createdAt: z.iso.datetime(),
  gestaltd: z.string(),
  providers: z.array(z.string()),
});
const STORE = z.object({
  provider: z.string(),
  name: z.string(),
  indexes: z.array(
    z.object({ name: z.string(), keyPath: z.array(z.string()), unique: z.boolean() }),
  ),
  notNull: z.array(z.string()),
});

export type Header = z.infer<typeof HEADER>;
export type StoreHeader = z.infer<typeof STORE>;

/** Some of a store's records, each a protobuf `Record`. A store has one or more pages in a row. */
export interface Page {
  readonly store: StoreHeader;
  readonly records: readonly Uint8Array[];
}

/** Bytes that can be read more than once. */
export interface BackupSource {
  /** For messages. */
  readonly name: string;
  from(offset: number): AsyncIterable<Uint8Array>;
}

export async function* encodeBackup(
  header: Header,
  pages: AsyncIterable<Page>,
): AsyncGenerator<Uint8Array> {
  const firstLine = Buffer.from(`${MAGIC}${FORMAT}\n`);
  const hash = createHash("sha256").update(firstLine);
  const hashed = (parts: Uint8Array[]) => {
    const bytes = Buffer.concat(parts);
    hash.update(bytes);
    return bytes;
  };
  async function* frames() {
    yield hashed(frame("H", Buffer.from(JSON.stringify(header))));
    let current: string | undefined;
    for await (const { store, records } of pages) {
      const json = JSON.stringify(store);
      if (json !== current) yield hashed(frame("S", Buffer.from(json)));
      current = json;
      yield hashed(records.flatMap((record) => frame("R", record)));
    }
    yield Buffer.concat(frame("E", hash.digest()));
  }
  yield firstLine;
  yield* through(frames(), createGzip());
}

function frame(letter: string, body: Uint8Array): Uint8Array[] {
  const head = Buffer.allocUnsafe(HEAD_BYTES);
  head.write(letter, "latin1");
  head.writeUInt32BE(body.length, 1);
  return [head, body];
}

/** An error on either side reaches the reader, and a reader that leaves ends both. */
function through(
  input: AsyncIterable<Uint8Array>,
  transform: NodeJS.ReadWriteStream & AsyncIterable<Buffer>,
): AsyncIterable<Buffer> {
  pipeline(Readable.from(input, { objectMode: false }), transform, () => {});
  return transform;
}

/**
 * Reads a backup from end to end, and gives its checksum. What `visit` was shown can be trusted
 * only once this has resolved.
 */
export async function readBackup(
  source: BackupSource,
  visit: (page: Page) => void | Promise<void>,
): Promise<{ header: Header; checksum: string }> {
  const firstLine = await readFirstLine(source);
  const hash = createHash("sha256").update(firstLine);
  let header: Header | undefined;
  let checksum: string | undefined;
  let page: { store: StoreHeader; records: Uint8Array[]; bytes: number } | undefined;
  const parse = <T>(schema: z.ZodType<T>, body: Buffer): T => {
    const { data } = schema.safeParse(parseJson(body.toString()));
    if (data) return data;
    throw damaged(source, "a description in it cannot be read");
  };
  for await (const bytes of framesOf(source, firstLine.length)) {
    const [letter, body] = [bytes.toString("latin1", 0, 1), bytes.subarray(HEAD_BYTES)];
    if (checksum) throw damaged(source, "it goes on after its end");
    if (letter === "H" && !header) {
      header = parse(HEADER, body);
    } else if (letter === "S" && header) {
      if (page) await visit(page);
      page = { store: parse(STORE, body), records: [], bytes: 0 };
      if (!header.providers.includes(page.store.provider))
        throw damaged(source, "a store in it belongs to no provider");
    } else if (letter === "R" && page) {
      if (page.records.length >= MAX_PAGE_RECORDS || page.bytes >= PAGE_BYTES) {
        await visit(page);
        page = { store: page.store, records: [], bytes: 0 };
      }
      page.records.push(body);
      page.bytes += body.length;
    } else if (letter === "E") {
      if (!hash.digest().equals(body)) throw damaged(source, "its checksum does not match");
      checksum = body.toString("hex");
      continue;
    } else {
      throw damaged(source, "a part of it is out of place");
    }
    hash.update(bytes);
  }
  if (!header || !checksum) throw damaged(source, "it ends too early");
  if (page) await visit(page);
  return { header, checksum };
}

async function readFirstLine(source: BackupSource): Promise<string> {
  let start = "";
  for await (const chunk of source.from(0)) {
    start += Buffer.from(chunk.subarray(0, FIRST_LINE_BYTES)).toString("latin1");
    if (start.length >= FIRST_LINE_BYTES) break;
  }
  const [line, format] = FIRST_LINE.exec(start) ?? [];
  if (!line) throw new GestaltError("invalid_argument", `${source.name} is not a gestaltd backup`);
  if (Number(format) === FORMAT) return line;
  throw new GestaltError(
    "failed_precondition",
    `${source.name} is a backup of format ${format}, and this release reads up to ${FORMAT}; upgrade gestaltd`,
  );
}

/** Each frame whole, with its head. */
async function* framesOf(source: BackupSource, offset: number): AsyncGenerator<Buffer> {
  let chunks: Buffer[] = [];
  let held = 0;
  let needed = HEAD_BYTES;
  try {
    for await (const chunk of through(source.from(offset), createGunzip())) {
      chunks.push(chunk);
      held += chunk.length;
      if (held < needed) continue;
      let rest = Buffer.concat(chunks);
      for (;;) {
        needed = HEAD_BYTES + (rest.length < HEAD_BYTES ? 0 : rest.readUInt32BE(1));
        if (needed > MAX_MESSAGE_BYTES) throw damaged(source, "a part of it is too long");
        if (rest.length < needed) break;
        yield rest.subarray(0, needed);
        rest = rest.subarray(needed);
      }
      [chunks, held] = [[rest], rest.length];
    }
  } catch (error) {
    const code = errnoOf(error);
    if (code === "Z_BUF_ERROR") throw damaged(source, "it ends too early");
    throw code?.startsWith("Z_") ? damaged(source, "it cannot be decompressed") : error;
  }
  if (held > 0) throw damaged(source, "it ends too early");
}

const damaged = ({ name }: BackupSource, why: string) =>
  new GestaltError("data_loss", `${name} is damaged: ${why}`);
