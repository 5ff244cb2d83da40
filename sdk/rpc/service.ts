import type {
  DescMessage,
  DescMethod,
  DescService,
  Message,
  MessageInitShape,
  MessageShape,
} from "@bufbuild/protobuf";
import type { CallContext } from "./call.js";
import {
  type AnyInit,
  decode,
  decodeEach,
  encode,
  encodeEach,
  methodOf,
  single,
} from "./method.js";

/** Handlers for a service's methods. One that is left out answers UNIMPLEMENTED. */
export type Handlers<Service extends DescService> = {
  [Name in keyof Service["method"]]?: Service["method"][Name] extends {
    methodKind: infer Kind;
    input: infer In extends DescMessage;
    output: infer Out extends DescMessage;
  }
    ? (
        request: Kind extends "unary" | "server_streaming"
          ? MessageShape<In>
          : AsyncIterable<MessageShape<In>>,
        context: CallContext,
      ) => Kind extends "unary" | "client_streaming"
        ? MessageInitShape<Out> | Promise<MessageInitShape<Out>>
        : AsyncIterable<MessageInitShape<Out>>
    : never;
};

export type UnaryHandler = (request: Uint8Array, context: CallContext) => Promise<Uint8Array>;
export type StreamHandler = (
  requests: AsyncIterable<Uint8Array>,
  context: CallContext,
) => AsyncIterable<Uint8Array>;

/** A service that is ready to be served: handlers of encoded messages, by gRPC path. */
export interface Implementation {
  readonly unary: ReadonlyMap<string, UnaryHandler>;
  readonly streams: ReadonlyMap<string, StreamHandler>;
}

export const merged = (implementations: readonly Implementation[]): Implementation => ({
  unary: new Map(implementations.flatMap(({ unary }) => [...unary])),
  streams: new Map(implementations.flatMap(({ streams }) => [...streams])),
});

/** The descriptor's method kind, checked by the Handlers type, says which side is a stream. */
type Handler = <Out>(request: Message | AsyncIterable<Message>, context: CallContext) => Out;

export function implement<Service extends DescService>(
  service: Service,
  handlers: Handlers<Service>,
): Implementation {
  const unary = new Map<string, UnaryHandler>();
  const streams = new Map<string, StreamHandler>();
  for (const method of service.methods) {
    const handler = handlers[method.localName] as Handler | undefined;
    if (!handler) continue;
    const { path } = methodOf(method);
    if (method.methodKind === "unary") unary.set(path, unaryHandler(method, handler));
    else streams.set(path, streamHandler(method, handler));
  }
  return { unary, streams };
}

function unaryHandler({ input, output }: DescMethod, handler: Handler): UnaryHandler {
  return async (request, context) =>
    encode(output, await handler<Promise<AnyInit>>(decode(input, request), context));
}

function streamHandler({ input, output, methodKind }: DescMethod, handler: Handler): StreamHandler {
  return async function* (payloads, context) {
    const requests = decodeEach(input, payloads);
    const request = methodKind === "server_streaming" ? await single(requests) : requests;
    if (methodKind === "client_streaming") {
      yield encode(output, await handler<Promise<AnyInit>>(request, context));
    } else {
      yield* encodeEach(output, handler<AsyncIterable<AnyInit>>(request, context));
    }
  };
}
