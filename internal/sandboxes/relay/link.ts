import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { GestaltError, isErrorCode, toGestaltError } from "../../../sdk/errors.js";
import {
  type RelayError,
  type RelayFrame,
  RelayFrameSchema,
} from "../../../sdk/gen/gestalt/ext/v1/relay_pb.js";
import { AbortWatch } from "../../../sdk/rpc/abort-watch.js";
import { canceled, deadlineExceeded, ServerCall } from "../../../sdk/rpc/call.js";
import type { CallOptions, Channel, Implementation, Method } from "../../../sdk/rpc/index.js";
import { single } from "../../../sdk/rpc/method.js";
import { Call, costOf, type Frame, type Wire } from "./call.js";
import type { Line } from "./line.js";
import { CLOSE } from "./protocol.js";

const LIMITS = {
  /** In each direction. */
  calls: 256,
  /** Of all calls together. */
  unreadBytes: 32 * 1024 * 1024,
};
const MAX_CALL_ID = 2 ** 32 - 1;
const MAX_ERROR_LENGTH = 2000;

const tooManyCalls = (most: number) =>
  new GestaltError("resource_exhausted", `a relay carries at most ${most} calls at once`);

/** Calls in both directions over one line. Each has its own credit, so a slow one holds up no other. */
export class Link implements Channel {
  readonly #line: Line;
  readonly #services: Implementation;
  readonly #limits: typeof LIMITS;
  readonly #wire: Wire;
  readonly #made = new Map<number, Call>();
  readonly #served = new Map<number, { readonly call: Call; readonly context: ServerCall }>();
  readonly #aborts = new AbortWatch();
  #nextId: number;
  /** A handler counts until it returns, though its call was cancelled. */
  #handlers = 0;
  #unreadBytes = 0;
  #loss: GestaltError | undefined;

  constructor(
    line: Line,
    side: "daemon" | "machine",
    services: Implementation,
    limits: Partial<typeof LIMITS> = {},
  ) {
    this.#line = line;
    this.#services = services;
    this.#limits = { ...LIMITS, ...limits };
    this.#nextId = side === "daemon" ? 1 : 2;
    this.#wire = {
      send: (frame) => line.send(toBinary(RelayFrameSchema, create(RelayFrameSchema, frame))),
      hold: (cost) => {
        this.#unreadBytes += cost;
      },
    };
    line.onMessage = (bytes) => this.#receive(bytes);
    void line.ended.then(({ reason }) => this.#lose(reason));
  }

  /** None of this side's own calls is open. */
  get isIdle(): boolean {
    return this.#made.size === 0;
  }

  async unary(method: Method, message: Uint8Array, options: CallOptions): Promise<Uint8Array> {
    const { call, finish } = this.#begin({ method: method.path, message, end: true }, options);
    try {
      return await single(call.messages());
    } finally {
      finish(canceled());
    }
  }

  async *stream(method: Method, requests: AsyncIterable<Uint8Array>, options: CallOptions) {
    const { call, finish } = this.#begin({ method: method.path }, options);
    void (async () => {
      for await (const request of requests) await call.write(request);
      if (!call.isSettled) this.#wire.send({ call: call.id, end: true });
    })().catch((error) => finish(toGestaltError(error)));
    try {
      yield* call.messages();
    } finally {
      finish(canceled());
    }
  }

  close(): void {
    this.#line.close(CLOSE.goingAway, "it was closed");
  }

  #begin(first: Frame, { signal, deadline }: CallOptions) {
    if (this.#loss) throw this.#loss;
    if (signal?.aborted) throw canceled();
    if (this.#made.size >= this.#limits.calls) throw tooManyCalls(this.#limits.calls);
    if (this.#nextId > MAX_CALL_ID) {
      this.#line.close(CLOSE.tryAgain, "its call numbers are used up");
      throw new GestaltError("unavailable", "the connection is being renewed");
    }
    const call = new Call(this.#nextId, this.#wire);
    this.#nextId += 2;
    const finish = (reason: GestaltError) => {
      unwatch?.();
      clearTimeout(timer);
      this.#made.delete(call.id);
      this.#fail(call, reason);
    };
    const unwatch = signal && this.#aborts.add(signal, () => finish(canceled()));
    const timer = deadline && setTimeout(() => finish(deadlineExceeded()), deadline - Date.now());
    this.#made.set(call.id, call);
    this.#wire.send({ ...first, call: call.id });
    return { call, finish };
  }

  #receive(bytes: Uint8Array): void {
    let frame: RelayFrame;
    try {
      frame = fromBinary(RelayFrameSchema, bytes, { readUnknownFields: false });
    } catch {
      this.#line.close(CLOSE.violation, "a message was no frame");
      return;
    }
    const { call: id, method, message, end, error, credit } = frame;
    const isOurs = id % 2 === this.#nextId % 2;
    if (method && (isOurs || this.#served.has(id))) {
      this.#line.close(CLOSE.violation, "a call began with a number that was not free");
      return;
    }
    if (method) this.#accept(id, method);
    const call = isOurs ? this.#made.get(id) : this.#served.get(id)?.call;
    if (!call || call.isSettled) return;
    if (credit) call.grant(credit);
    if (message && this.#unreadBytes + costOf(message) > this.#limits.unreadBytes) {
      const why = "too much that came through the relay is waiting to be read";
      this.#fail(call, new GestaltError("resource_exhausted", why));
    } else if (message && !call.receive(message)) {
      this.#line.close(CLOSE.violation, "a message was sent without credit");
    } else if (error || end) {
      call.isSettled = isOurs || error !== undefined;
      if (error && !isOurs) this.#fail(call, canceled());
      else call.end(error && errorOf(error));
    }
  }

  #accept(id: number, path: string): void {
    const call = new Call(id, this.#wire);
    if (this.#handlers >= this.#limits.calls) {
      this.#fail(call, tooManyCalls(this.#limits.calls));
      return;
    }
    const context = new ServerCall(undefined, undefined);
    this.#served.set(id, { call, context });
    this.#handlers++;
    void this.#answer(call, path, context)
      .catch((error) => this.#fail(call, toGestaltError(error)))
      .finally(() => {
        this.#handlers--;
        this.#served.delete(id);
        call.abort(canceled());
      });
  }

  async #answer(call: Call, path: string, context: ServerCall): Promise<void> {
    const [unary, stream] = [this.#services.unary.get(path), this.#services.streams.get(path)];
    let message: Uint8Array | undefined;
    if (unary) message = await unary(await single(call.messages()), context);
    else if (!stream) throw new GestaltError("unimplemented", "a relay does not carry this call");
    else for await (const response of stream(call.messages(), context)) await call.write(response);
    if (call.isSettled) return;
    call.isSettled = true;
    await this.#wire.send({ call: call.id, message, end: true });
  }

  /** Ends a call on both sides. It is safe to repeat. */
  #fail(call: Call, reason: GestaltError): void {
    const error = { code: reason.code, message: reason.message.slice(0, MAX_ERROR_LENGTH) };
    if (!call.isSettled) this.#wire.send({ call: call.id, error });
    call.isSettled = true;
    call.abort(reason);
    this.#served.get(call.id)?.context.abort(reason);
  }

  #lose(reason: string): void {
    const loss = new GestaltError("unavailable", `the connection was lost: ${reason}`);
    this.#loss = loss;
    // An answer that came whole can still be read.
    for (const call of this.#made.values()) if (!call.isSettled) this.#fail(call, loss);
    for (const { call } of this.#served.values()) this.#fail(call, loss);
  }
}

const errorOf = ({ code, message }: RelayError) =>
  new GestaltError(isErrorCode(code) ? code : "unknown", message.slice(0, MAX_ERROR_LENGTH));
