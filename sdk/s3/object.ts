import { GestaltError } from "../errors.js";
import type { ReadObjectChunk } from "../gen/gestalt/provider/v1/s3_pb.js";
import { shown } from "./checks.js";
import type { S3ObjectMeta } from "./types.js";
import { fromMetaMessage } from "./wire.js";

const DEFAULT_MAX_BYTES = 64 * 1024 * 1024;

/** An object that is being read. Its content can be taken once, in one of three ways. */
export interface S3Object extends S3ObjectMeta {
  /** Arrives only as fast as it is read. Read it to its end, or cancel it. */
  readonly body: ReadableStream<Uint8Array>;
  /** All of it in memory. Past `maxBytes`, 64 MiB by default, it fails with `too_large`. */
  bytes(maxBytes?: number): Promise<Uint8Array>;
  /** As `bytes`, decoded as UTF-8. */
  text(maxBytes?: number): Promise<string>;
}

/** Resolves at the first frame. `abort` ends the call, also while a frame is awaited. */
export async function objectOf(
  frames: AsyncIterable<ReadObjectChunk>,
  abort: () => void,
): Promise<S3Object> {
  const iterator = frames[Symbol.asyncIterator]();
  const cancel = async () => {
    abort();
    await iterator.return?.();
  };
  const outOfOrder = async () => {
    await cancel();
    return new GestaltError("internal", "the store must describe an object once, before its data");
  };
  const first = await iterator.next();
  if (first.done || first.value.result.case !== "meta") throw await outOfOrder();
  const meta = fromMetaMessage(first.value.result.value);
  const body = new ReadableStream<Uint8Array>(
    {
      async pull(controller) {
        const next = await iterator.next();
        if (next.done) controller.close();
        else if (next.value.result.case === "data") controller.enqueue(next.value.result.value);
        else throw await outOfOrder();
      },
      cancel,
    },
    { highWaterMark: 0 },
  );
  let isTaken = false;
  async function gather(maxBytes = DEFAULT_MAX_BYTES): Promise<Buffer> {
    if (isTaken) throw new GestaltError("failed_precondition", "the content was already read");
    isTaken = true;
    const chunks: Uint8Array[] = [];
    let size = 0;
    for await (const chunk of body) {
      size += chunk.length;
      if (size > maxBytes) {
        const problem = `${shown(meta.key)} has more than ${maxBytes} bytes`;
        throw new GestaltError("too_large", `${problem}; stream its body, or raise maxBytes`);
      }
      chunks.push(chunk);
    }
    return Buffer.concat(chunks);
  }
  return { ...meta, body, bytes: gather, text: async (max) => (await gather(max)).toString() };
}
