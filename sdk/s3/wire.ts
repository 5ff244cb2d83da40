import { timestampDate, timestampFromDate } from "@bufbuild/protobuf/wkt";
import { GestaltError } from "../errors.js";
import {
  type S3ObjectMeta as MetaMessage,
  PresignMethod,
  type WriteObjectRequest,
} from "../gen/gestalt/provider/v1/s3_pb.js";
import { invalid } from "./checks.js";
import type { S3ObjectMeta, S3PresignedRequest } from "./types.js";

/** A stream queues a fixed number of messages, so their size is what bounds its memory. */
const CHUNK_BYTES = 128 * 1024;
/** For a store to copy an object, or to join the parts of an upload. */
export const SLOW_CALL_MS = 15 * 60_000;

export const PRESIGN_METHODS = new Map<S3PresignedRequest["method"], PresignMethod>([
  ["GET", PresignMethod.GET],
  ["PUT", PresignMethod.PUT],
  ["DELETE", PresignMethod.DELETE],
  ["HEAD", PresignMethod.HEAD],
]);

export type Chunks = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

export function toMetaMessage(meta: S3ObjectMeta) {
  const { bucket, key, versionId, etag, contentType, metadata, storageClass, lastModified } = meta;
  return {
    ...{ ref: { bucket, key, versionId }, size: BigInt(meta.size) },
    ...{ etag, contentType, metadata, storageClass },
    lastModified: lastModified && timestampFromDate(lastModified),
  };
}

export function fromMetaMessage(meta: MetaMessage | undefined): S3ObjectMeta {
  if (!meta?.ref) throw new GestaltError("internal", "the store did not describe the object");
  return {
    bucket: meta.ref.bucket,
    key: meta.ref.key,
    versionId: meta.ref.versionId || undefined,
    etag: meta.etag,
    size: Number(meta.size),
    contentType: meta.contentType || undefined,
    lastModified: meta.lastModified && timestampDate(meta.lastModified),
    metadata: meta.metadata,
    storageClass: meta.storageClass || undefined,
  };
}

/** The `data` case of a read's or a write's frames. */
export async function* dataFrames(chunks: Chunks) {
  for await (const chunk of chunks) {
    for (let at = 0; at < chunk.length; at += CHUNK_BYTES) {
      yield { case: "data" as const, value: chunk.subarray(at, at + CHUNK_BYTES) };
    }
  }
}

/** Takes a write's first frame. The body throws if the stream is cut short. */
export async function openUpload(frames: AsyncIterable<WriteObjectRequest>) {
  const iterator = frames[Symbol.asyncIterator]();
  const first = await iterator.next();
  if (first.done || first.value.msg.case !== "open") throw invalid("a write must begin with open");
  async function* body(): AsyncGenerator<Uint8Array> {
    for await (const { msg } of { [Symbol.asyncIterator]: () => iterator }) {
      if (msg.case !== "data") throw invalid("a write has only data after its open");
      yield msg.value;
    }
  }
  return { open: first.value.msg.value, body: body() };
}
