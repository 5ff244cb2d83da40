import { fromBinary, toBinary } from "@bufbuild/protobuf";
import type { ServerDuplexStream } from "@grpc/grpc-js";
import { GestaltError } from "../errors.js";
import {
  type CallFrame,
  CallFramesSchema,
  type ReplyFrame,
  ReplyFramesSchema,
} from "../gen/gestalt/ext/v1/multiplex_pb.js";
import { canceled, deadlineExceeded, MAX_OPEN_CALLS, ServerCall } from "./call.js";
import { BATCH_BYTES, statusOf } from "./grpc.js";
import { MAX_TIMEOUT_MS } from "./multiplex-channel.js";
import type { UnaryHandler } from "./service.js";

const NO_PAYLOAD = new Uint8Array();

interface OpenCall {
  readonly context: ServerCall;
  readonly timer: NodeJS.Timeout | undefined;
}

/** The server's end of one multiplexed stream. */
export class MultiplexSession {
  readonly #stream: ServerDuplexStream<Uint8Array, Uint8Array>;
  readonly #handlers: ReadonlyMap<string, UnaryHandler>;
  readonly #open = new Map<number, OpenCall>();
  #replies: ReplyFrame[] = [];
  #replyBytes = 0;
  #ending = false;
  #over = false;

  constructor(
    stream: ServerDuplexStream<Uint8Array, Uint8Array>,
    handlers: ReadonlyMap<string, UnaryHandler>,
  ) {
    this.#stream = stream;
    this.#handlers = handlers;
    stream.on("data", (bytes: Uint8Array) => this.#receive(bytes));
    stream.on("drain", () => stream.resume());
    stream.on("end", () => this.endWhenIdle());
    stream.on("cancelled", () => this.#abandon());
    stream.write(NO_PAYLOAD);
  }

  /** Answers the calls that are open, refuses new ones, and ends the stream. */
  endWhenIdle(): void {
    this.#ending = true;
    this.#flush();
  }

  /** Cancels the calls that are open, and ends the stream with an error. */
  fail(error: GestaltError): void {
    if (this.#over) return;
    this.#abandon();
    this.#stream.emit("error", statusOf(error));
  }

  #receive(bytes: Uint8Array): void {
    if (this.#over) return;
    try {
      const { calls, cancels } = fromBinary(CallFramesSchema, bytes);
      for (const frame of calls) this.#start(frame);
      for (const id of cancels) this.#take(id)?.abort(canceled());
      if (this.#ending) this.#flush();
    } catch (cause) {
      this.fail(new GestaltError("invalid_argument", "malformed multiplex frame", { cause }));
    }
  }

  #start({ id, method, payload, timeoutMs, traceparent }: CallFrame): void {
    if (this.#open.has(id)) throw new Error(`call ${id} is already open`);
    const handler = this.#handlers.get(method);
    if (!handler || this.#ending || this.#open.size >= MAX_OPEN_CALLS) {
      this.#fail(id, this.#refusal(method));
      return;
    }
    const deadline = timeoutMs ? Date.now() + timeoutMs : undefined;
    const context = new ServerCall(deadline, traceparent || undefined);
    const timer = timeoutMs
      ? setTimeout(() => this.#expire(id), Math.min(timeoutMs, MAX_TIMEOUT_MS))
      : undefined;
    this.#open.set(id, { context, timer });
    const stillWanted = () => this.#open.get(id)?.context === context && this.#take(id);
    handler(payload, context).then(
      (response) => stillWanted() && this.#reply(id, response, 0, ""),
      (error) => stillWanted() && this.#fail(id, error),
    );
  }

  #refusal(method: string): GestaltError {
    if (this.#ending) return new GestaltError("unavailable", "the server is shutting down");
    if (this.#handlers.has(method)) {
      return new GestaltError("resource_exhausted", "too many calls are open on this stream");
    }
    return new GestaltError("unimplemented", `the server has no unary method ${method}`);
  }

  #expire(id: number): void {
    this.#take(id)?.abort(deadlineExceeded());
    this.#fail(id, deadlineExceeded());
  }

  #take(id: number): ServerCall | undefined {
    const call = this.#open.get(id);
    this.#open.delete(id);
    clearTimeout(call?.timer);
    return call?.context;
  }

  #abandon(): void {
    this.#over = true;
    for (const id of this.#open.keys()) this.#take(id)?.abort(canceled());
  }

  #fail(id: number, error: unknown): void {
    const { code, details } = statusOf(error);
    this.#reply(id, NO_PAYLOAD, code, details);
  }

  #reply(id: number, payload: Uint8Array, code: number, message: string): void {
    const frame: ReplyFrame = {
      $typeName: "gestalt.ext.v1.ReplyFrame",
      id,
      payload,
      code,
      message,
    };
    if (this.#replies.push(frame) === 1) setImmediate(() => this.#flush());
    this.#replyBytes += payload.length + message.length;
    if (this.#replyBytes >= BATCH_BYTES) this.#flush();
  }

  #flush(): void {
    if (this.#over) return;
    if (this.#replies.length > 0) {
      const replies = this.#replies;
      this.#replies = [];
      this.#replyBytes = 0;
      const bytes = toBinary(ReplyFramesSchema, {
        $typeName: "gestalt.ext.v1.ReplyFrames",
        replies,
      });
      // A client that does not read its replies gets no further calls served.
      if (!this.#stream.write(bytes)) this.#stream.pause();
    }
    if (this.#ending && this.#open.size === 0) {
      this.#over = true;
      this.#stream.end();
    }
  }
}
