import { Readable } from "node:stream";
import type { PutObjectCommandInput, S3Client } from "@aws-sdk/client-s3";
import { Upload } from "@aws-sdk/lib-storage";
import { GestaltError } from "gestaltd/sdk";

const MIB = 1024 * 1024;
const PART_BYTES = 8 * MIB;
/** S3 joins at most 10,000 parts. */
const MAX_OBJECT_BYTES = 10_000 * PART_BYTES;
const PARTS_IN_FLIGHT = 2;
/** An upload holds its parts in memory, so those past this size are counted. */
const LARGE_BYTES = MIB;
const MAX_LARGE_UPLOADS = 32;

/** A body that fits one part is one request. A longer one is a multipart upload, aborted if it fails. */
export class Uploads {
  readonly #client: S3Client;
  readonly #running = new Set<Promise<unknown>>();
  readonly #large = new Set<object>();

  constructor(client: S3Client) {
    this.#client = client;
  }

  async store(params: PutObjectCommandInput, body: AsyncIterable<Uint8Array>) {
    const large = this.#large;
    let size = 0;
    async function* counted() {
      for await (const chunk of body) {
        size += chunk.length;
        if (size > MAX_OBJECT_BYTES) {
          throw new GestaltError("too_large", `an object can have ${MAX_OBJECT_BYTES} bytes`);
        }
        if (size > LARGE_BYTES && !large.has(params)) {
          if (large.size >= MAX_LARGE_UPLOADS) {
            const message = `${MAX_LARGE_UPLOADS} large uploads are running; try again later`;
            throw new GestaltError("resource_exhausted", message);
          }
          large.add(params);
        }
        yield chunk;
      }
    }
    const source = Readable.from(counted(), { objectMode: false });
    const done = new Upload({
      ...{ client: this.#client, partSize: PART_BYTES, queueSize: PARTS_IN_FLIGHT },
      params: { ...params, Body: source },
    }).done();
    this.#running.add(done);
    try {
      const { ETag = "", VersionId } = await done;
      return { etag: ETag, versionId: VersionId, size };
    } finally {
      source.destroy();
      this.#running.delete(done);
      large.delete(params);
    }
  }

  /** Resolves when each upload has been completed or aborted. */
  async settled(): Promise<void> {
    await Promise.allSettled(this.#running);
  }
}
