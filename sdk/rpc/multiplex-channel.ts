import { fromBinary, toBinary } from "@bufbuild/protobuf";
import { errorFromGrpc, GestaltError } from "../errors.js";
import {
  type CallFrame,
  CallFramesSchema,
  Multiplex,
  ReplyFramesSchema,
} from "../gen/gestalt/ext/v1/multiplex_pb.js";
import { AbortWatch } from "./abort-watch.js";
import {
  type CallOptions,
  canceled,
  deadlineExceeded,
  MAX_OPEN_CALLS,
  tooManyCalls,
} from "./call.js";
import type { Channel } from "./channel.js";
import { BATCH_BYTES } from "./grpc.js";
import {
  type ByteStream,
  channelClosed,
  type GrpcChannel,
  transportError,
} from "./grpc-channel.js";
import { type Method, methodOf } from "./method.js";

const MAX_UNSENT_BYTES = 64 * 1024 * 1024;
/** The longest delay that a timer, and so a frame, can hold. */
export const MAX_TIMEOUT_MS = 2 ** 31 - 1;
const OPEN = methodOf(Multiplex.method.open);

interface Call {
  readonly id: number;
  readonly method: Method;
  readonly request: Uint8Array;
  readonly options: CallOptions;
  readonly resolve: (response: Uint8Array | Promise<Uint8Array>) => void;
  readonly reject: (error: GestaltError) => void;
  timer: NodeJS.Timeout | undefined;
  unwatch: (() => void) | undefined;
}

/** Sends the unary calls of one event-loop turn as one message, on one long-lived stream. */
export class MultiplexChannel implements Channel {
  readonly #plain: GrpcChannel;
  readonly #open = new Map<number, Call>();
  readonly #unsent = new Set<Call>();
  readonly #aborts = new AbortWatch();
  #unsentBytes = 0;
  #cancels: number[] = [];
  #stream: ByteStream | undefined;
  #accepted = false;
  #flushScheduled = false;
  #plainOnly = false;
  #lastId = 0;

  constructor(plain: GrpcChannel) {
    this.#plain = plain;
  }

  unary(method: Method, request: Uint8Array, options: CallOptions): Promise<Uint8Array> {
    if (this.#plainOnly) return this.#plain.unary(method, request, options);
    return new Promise((resolve, reject) => {
      const { signal, deadline } = options;
      if (signal?.aborted) throw canceled();
      if (this.#open.size >= MAX_OPEN_CALLS || this.#unsentBytes > MAX_UNSENT_BYTES) {
        throw tooManyCalls();
      }
      const id = this.#nextId();
      const call: Call = {
        id,
        method,
        request,
        options,
        resolve,
        reject,
        timer: undefined,
        unwatch: undefined,
      };
      if (deadline !== undefined) {
        const left = Math.min(deadline - Date.now(), MAX_TIMEOUT_MS);
        if (left <= 0) throw deadlineExceeded();
        // The server keeps the same deadline, so it needs no cancel frame.
        call.timer = setTimeout(() => this.#take(id)?.reject(deadlineExceeded()), left);
      }
      if (signal) call.unwatch = this.#aborts.add(signal, () => this.#cancel(call));
      this.#open.set(id, call);
      this.#unsent.add(call);
      this.#unsentBytes += request.length;
      this.#stream ??= this.#connect();
      this.#scheduleFlush();
    });
  }

  stream(method: Method, requests: AsyncIterable<Uint8Array>, options: CallOptions) {
    return this.#plain.stream(method, requests, options);
  }

  close(): void {
    this.#plainOnly = true;
    this.#disconnect(channelClosed());
    this.#plain.close();
  }

  #nextId(): number {
    do this.#lastId = (this.#lastId % 0x3fffffff) + 1;
    while (this.#open.has(this.#lastId));
    return this.#lastId;
  }

  #connect(): ByteStream {
    const stream = this.#plain.openStream(OPEN, {});
    const end = (error: GestaltError) => {
      if (this.#stream === stream) this.#disconnect(error);
    };
    stream.on("data", (bytes: Uint8Array) => {
      try {
        if (this.#stream === stream) this.#receive(bytes);
      } catch (cause) {
        end(new GestaltError("internal", "the server sent a malformed frame", { cause }));
      }
    });
    stream.on("drain", () => this.#scheduleFlush());
    stream.on("error", (error) => end(transportError(error)));
    stream.on("status", () => end(channelClosed()));
    return stream;
  }

  #receive(bytes: Uint8Array): void {
    if (!this.#accepted) {
      this.#accepted = true;
      this.#scheduleFlush();
    }
    for (const reply of fromBinary(ReplyFramesSchema, bytes).replies) {
      const call = this.#take(reply.id);
      if (reply.code === 0) call?.resolve(reply.payload);
      else call?.reject(errorFromGrpc(reply.code, reply.message));
    }
  }

  #disconnect(error: GestaltError): void {
    const fallBack = !this.#accepted && error.code === "unimplemented";
    this.#plainOnly ||= fallBack;
    this.#stream?.cancel();
    this.#stream = undefined;
    this.#accepted = false;
    this.#cancels = [];
    for (const call of this.#open.values()) {
      this.#take(call.id);
      if (fallBack) call.resolve(this.#plain.unary(call.method, call.request, call.options));
      else call.reject(error);
    }
  }

  #cancel(call: Call): void {
    if (!this.#unsent.has(call)) {
      this.#cancels.push(call.id);
      this.#scheduleFlush();
    }
    this.#take(call.id)?.reject(canceled());
  }

  #take(id: number): Call | undefined {
    const call = this.#open.get(id);
    if (!call) return undefined;
    this.#open.delete(id);
    this.#dequeue(call);
    clearTimeout(call.timer);
    call.unwatch?.();
    return call;
  }

  #dequeue(call: Call): void {
    if (this.#unsent.delete(call)) this.#unsentBytes -= call.request.length;
  }

  #scheduleFlush(): void {
    if (this.#flushScheduled) return;
    this.#flushScheduled = true;
    setImmediate(() => {
      this.#flushScheduled = false;
      this.#flush();
    });
  }

  #flush(): void {
    const stream = this.#stream;
    if (!stream || !this.#accepted) return;
    while (!stream.writableNeedDrain && this.#unsent.size + this.#cancels.length > 0) {
      const calls = this.#nextBatch();
      const cancels = this.#cancels.splice(0);
      stream.write(
        toBinary(CallFramesSchema, { $typeName: "gestalt.ext.v1.CallFrames", calls, cancels }),
      );
    }
  }

  #nextBatch(): CallFrame[] {
    const frames: CallFrame[] = [];
    const now = Date.now();
    let bytes = 0;
    for (const call of this.#unsent) {
      const { deadline, traceparent = "" } = call.options;
      this.#dequeue(call);
      frames.push({
        $typeName: "gestalt.ext.v1.CallFrame",
        id: call.id,
        method: call.method.path,
        payload: call.request,
        timeoutMs:
          deadline === undefined
            ? 0
            : Math.min(Math.max(1, Math.ceil(deadline - now)), MAX_TIMEOUT_MS),
        traceparent,
      });
      bytes += call.request.length + call.method.path.length + traceparent.length;
      if (bytes >= BATCH_BYTES) break;
    }
    return frames;
  }
}
