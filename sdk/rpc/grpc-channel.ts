import { PassThrough } from "node:stream";
import type { Client, ClientDuplexStream, Metadata } from "@grpc/grpc-js";
import { GestaltError, hasCode, toGestaltError } from "../errors.js";
import { AbortWatch } from "./abort-watch.js";
import {
  type CallOptions,
  canceled,
  deadlineExceeded,
  MAX_OPEN_CALLS,
  tooManyCalls,
} from "./call.js";
import type { Channel } from "./channel.js";
import {
  ABANDONED,
  errorOf,
  fromBuffer,
  GRPC_OPTIONS,
  grpc,
  toBuffer,
  writeWithBackPressure,
} from "./grpc.js";
import type { Method } from "./method.js";

export type ByteStream = ClientDuplexStream<Uint8Array, Uint8Array>;

export const channelClosed = () => new GestaltError("unavailable", "the connection was closed");

/** Plain gRPC: one HTTP/2 stream for each call. */
export class GrpcChannel implements Channel {
  readonly #client: Client;
  readonly #metadata: Readonly<Record<string, string>>;
  readonly #open = new Set<(reason: GestaltError) => void>();
  readonly #aborts = new AbortWatch();
  #closed = false;

  constructor(address: string, tls: boolean, metadata: Readonly<Record<string, string>>) {
    this.#metadata = metadata;
    const credentials = tls ? grpc.credentials.createSsl() : grpc.credentials.createInsecure();
    this.#client = new grpc.Client(address, credentials, {
      ...GRPC_OPTIONS,
      // A retry behind the caller's back could repeat a side effect.
      "grpc.enable_retries": 0,
      "grpc.enable_http_proxy": 0,
      "grpc.use_local_subchannel_pool": 1,
      "grpc.initial_reconnect_backoff_ms": 20,
      "grpc.max_reconnect_backoff_ms": 1000,
    });
  }

  unary(method: Method, request: Uint8Array, options: CallOptions): Promise<Uint8Array> {
    return new Promise((resolve, reject) => {
      this.#admit(options);
      const call = this.#client.makeUnaryRequest(
        method.path,
        toBuffer,
        fromBuffer,
        request,
        this.#metadataFor(options),
        { deadline: options.deadline ?? Infinity },
        (error, response) => {
          release();
          if (response) resolve(response);
          else reject(transportError(error));
        },
      );
      const release = this.#track(options, (reason) => {
        release();
        reject(reason);
        call.cancel();
      });
    });
  }

  async *stream(
    method: Method,
    requests: AsyncIterable<Uint8Array>,
    options: CallOptions,
  ): AsyncGenerator<Uint8Array> {
    this.#admit(options);
    const call = this.openStream(method, options);
    const over = new AbortController();
    const stop = (reason: GestaltError) => {
      if (over.signal.aborted) return;
      over.abort(reason);
      if (method.descriptor.methodKind === "client_streaming") abandonUpload(call);
      else call.cancel();
    };
    const release = this.#track(options, stop);
    const responses = responsesOf(call);
    void (async () => {
      for await (const request of requests) await writeWithBackPressure(call, request, over.signal);
      if (!over.signal.aborted) call.end();
    })().catch((error) => stop(toGestaltError(error)));
    try {
      for await (const response of responses) {
        over.signal.throwIfAborted();
        yield response;
      }
      over.signal.throwIfAborted();
    } catch (error) {
      throw over.signal.reason ?? transportError(error);
    } finally {
      release();
      stop(canceled());
    }
  }

  openStream(method: Method, options: CallOptions): ByteStream {
    return this.#client.makeBidiStreamRequest(
      method.path,
      toBuffer,
      fromBuffer,
      this.#metadataFor(options),
      { deadline: options.deadline ?? Infinity },
    );
  }

  close(): void {
    this.#closed = true;
    for (const stop of this.#open) stop(channelClosed());
    this.#client.close();
  }

  #admit({ signal, deadline = Infinity }: CallOptions): void {
    if (this.#closed) throw channelClosed();
    if (signal?.aborted) throw canceled();
    if (deadline <= Date.now()) throw deadlineExceeded();
    if (this.#open.size >= MAX_OPEN_CALLS) throw tooManyCalls();
  }

  #track({ signal }: CallOptions, stop: (reason: GestaltError) => void): () => void {
    const unwatch = signal && this.#aborts.add(signal, () => stop(canceled()));
    this.#open.add(stop);
    return () => {
      unwatch?.();
      this.#open.delete(stop);
    };
  }

  #metadataFor({ traceparent }: CallOptions): Metadata {
    const metadata = new grpc.Metadata();
    for (const [key, value] of Object.entries(this.#metadata)) metadata.set(key, value);
    if (traceparent) metadata.set("traceparent", traceparent);
    return metadata;
  }
}

/** A write that takes this long is held by flow control, and so is the stream's end behind it. */
const ABANDON_WAIT_MS = 250;

function abandonUpload(call: ByteStream): void {
  const cancel = () => {
    clearTimeout(timer);
    call.cancel();
  };
  const timer = setTimeout(cancel, ABANDON_WAIT_MS).unref();
  if (call.writable) call.write(new Uint8Array(ABANDONED), cancel);
  else cancel();
}

/** Iterating the stream itself would drop the messages that came before an error. */
function responsesOf(call: ByteStream): AsyncIterable<Uint8Array> {
  const buffer = new PassThrough({ objectMode: true, highWaterMark: 1 });
  const outcome = new Promise<Error | undefined>((resolve) => {
    call.once("error", resolve).once("status", () => resolve(undefined));
  });
  call.on("data", (response) => buffer.write(response) || call.pause());
  call.once("end", () => buffer.end());
  buffer.on("drain", () => call.resume());
  return (async function* () {
    yield* buffer;
    const error = await outcome;
    if (error) throw error;
  })();
}

/** grpc-js reports a peer that vanished in mid-call under several codes, with these details. */
const LOST_CONNECTION = /^(Received RST_STREAM|Call cancelled$|Connection dropped|Write error)/;

export function transportError(thrown: unknown): GestaltError {
  const error = errorOf(thrown);
  const lost = hasCode(error, "canceled", "internal", "unavailable");
  if (!lost || !LOST_CONNECTION.test(error.message)) return error;
  return new GestaltError("unavailable", "the connection was lost", { cause: error });
}
