import { createHash } from "node:crypto";
import { createReadStream } from "node:fs";
import { readFile } from "node:fs/promises";
import type { Readable } from "node:stream";
import { promisify } from "node:util";
import { brotliCompress, constants, gzip } from "node:zlib";
import { LRUCache } from "lru-cache";
import type { Mount } from "../../artifacts/mounts.js";
import { policyOf, rebased } from "./documents.js";
import type { Found } from "./files.js";
import { HTML, mediaTypeOf } from "./media-types.js";

/** A larger file is streamed from disk as it is. */
const MAX_HELD_BYTES = 8 * 2 ** 20;
const CACHE_BYTES = 32 * 2 ** 20;
const MIN_COMPRESSED_BYTES = 512;

const COMPRESS = {
  br: (bytes: Buffer) =>
    promisify(brotliCompress)(bytes, { params: { [constants.BROTLI_PARAM_QUALITY]: 5 } }),
  gzip: (bytes: Buffer) => promisify(gzip)(bytes),
};
type Encoding = keyof typeof COMPRESS;

/** A file as it is sent. */
export interface Content {
  readonly headers: Readonly<Record<string, string | number>> & { readonly etag: string };
  /** Its links work from any URL. */
  readonly hasBase: boolean;
  body(): Buffer | Readable;
}

/** Reads, rewrites and compresses each version of a file once. */
export class Contents {
  readonly #daemonPath: string;
  readonly #held = new LRUCache<string, Promise<Content>>({ max: 4096, maxSize: CACHE_BYTES });

  constructor(daemonPath: string) {
    this.#daemonPath = daemonPath;
  }

  async of(mount: Mount, { file, stats }: Found, acceptEncoding = ""): Promise<Content> {
    const { type, compressible } = mediaTypeOf(file);
    const { size, ctimeMs, ino } = stats;
    const version = `${size}-${ctimeMs}-${ino}`;
    if (size > MAX_HELD_BYTES) {
      const headers = headersOf(type, size, version, policyOf(mount));
      return { headers, hasBase: false, body: () => createReadStream(file, { end: size - 1 }) };
    }
    const encoding =
      compressible && size >= MIN_COMPRESSED_BYTES ? chooseEncoding(acceptEncoding) : undefined;
    const key = [mount.path, file, version, encoding].join("\0");
    const known = this.#held.get(key);
    if (known) return known;
    const content = this.#read(mount, file, type, encoding);
    this.#held.set(key, content, { size: size + 1 });
    content.catch(() => this.#held.delete(key));
    return content;
  }

  async #read(mount: Mount, file: string, type: string, encoding?: Encoding): Promise<Content> {
    const stored = await readFile(file);
    const page = type === HTML ? stored.toString() : undefined;
    const moved = page && rebased(page, this.#daemonPath, mount);
    const plain = moved ? Buffer.from(moved) : stored;
    const bytes = encoding ? await COMPRESS[encoding](plain) : plain;
    const headers = {
      ...headersOf(type, bytes.length, plain, policyOf(mount, page)),
      ...(encoding && { "content-encoding": encoding }),
    };
    return { headers, hasBase: Boolean(moved), body: () => bytes };
  }
}

function headersOf(type: string, length: number, identity: Buffer | string, policy: string) {
  return {
    "content-type": type,
    "content-length": length,
    "content-security-policy": policy,
    // Weak, as one tag serves every encoding.
    etag: `W/"${createHash("sha256").update(identity).digest("base64url").slice(0, 22)}"`,
  };
}

function chooseEncoding(header: string): Encoding | undefined {
  const accepted = header
    .toLowerCase()
    .split(",")
    .filter((one) => !/;\s*q=0(\.0*)?\s*$/.test(one))
    .map((one) => one.split(";", 1)[0]?.trim());
  return (["br", "gzip"] as const).find((name) => accepted.includes(name));
}
