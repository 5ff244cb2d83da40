import type { EventEmitter } from "node:events";
import { createRequire } from "node:module";
import { StringDecoder } from "node:string_decoder";
import type * as Grpc from "@grpc/grpc-js";
import { errorFromGrpc, type GestaltError, grpcStatusOf, toGestaltError } from "../errors.js";
import { MAX_MESSAGE_BYTES } from "./call.js";

/** Required, because importing it would first parse its sources to find their exports. */
export const grpc: typeof Grpc = createRequire(import.meta.url)("@grpc/grpc-js");

/** Frames are gathered into one multiplexed message until it holds this much. */
export const BATCH_BYTES = 256 * 1024;

export const GRPC_OPTIONS = {
  "grpc.max_receive_message_length": MAX_MESSAGE_BYTES + 4 * BATCH_BYTES,
  "grpc.enable_channelz": 0,
};

export const toBuffer = (bytes: Uint8Array): Buffer =>
  Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);

export const fromBuffer = (buffer: Buffer): Uint8Array =>
  new Uint8Array(buffer.buffer, buffer.byteOffset, buffer.byteLength);

/**
 * Node ends a stream cleanly just before it resets it, so a cancelled upload would look complete.
 * These bytes go first. They are no protobuf message, so any server fails to read them.
 */
export const ABANDONED: readonly number[] = [0];

export const isAbandoned = (payload: Uint8Array): boolean =>
  payload.length === ABANDONED.length && ABANDONED.every((byte, at) => payload[at] === byte);

/** A status message travels in a trailer, and peers drop the call when trailers pass 8 KiB. */
const MAX_DETAILS_BYTES = 2000;

export function statusOf(thrown: unknown): { code: number; details: string } {
  const error = toGestaltError(thrown);
  // A decoder holds back the character that the cut splits.
  const details = new StringDecoder().write(
    Buffer.from(error.message).subarray(0, MAX_DETAILS_BYTES),
  );
  return { code: grpcStatusOf(error.code), details };
}

const RESERVED = /[#$&+,/:;=?@]/;
const ESCAPED_RESERVED = /%(2[346BCF]|3[ABDF]|40)/g;

/**
 * grpc-js leaves the escapes of URL punctuation undecoded, and some servers write them. Where such
 * a character stands bare, the server is not one of those, and the escapes are the message's own.
 */
function decodeDetails(details: string): string {
  return RESERVED.test(details) ? details : details.replace(ESCAPED_RESERVED, decodeURIComponent);
}

export function errorOf(thrown: unknown): GestaltError {
  if (thrown instanceof Error && "details" in thrown && "code" in thrown) {
    return errorFromGrpc(Number(thrown.code), decodeDetails(String(thrown.details)));
  }
  return toGestaltError(thrown);
}

/** Writes one message, and waits while the peer is not reading. Rejects when `signal` aborts. */
export function writeWithBackPressure(
  stream: EventEmitter & { write(payload: Uint8Array): boolean },
  payload: Uint8Array,
  signal: AbortSignal,
): Promise<void> | undefined {
  signal.throwIfAborted();
  if (stream.write(payload)) return undefined;
  return new Promise((resolve, reject) => {
    const onAbort = () => reject(signal.reason);
    signal.addEventListener("abort", onAbort, { once: true });
    stream.once("drain", () => {
      signal.removeEventListener("abort", onAbort);
      resolve();
    });
  });
}
