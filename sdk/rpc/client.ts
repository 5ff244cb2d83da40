import type { DescMessage, DescService, MessageInitShape, MessageShape } from "@bufbuild/protobuf";
import type { CallOptions } from "./call.js";
import type { Channel } from "./channel.js";
import {
  type AnyInit,
  decode,
  decodeEach,
  encode,
  encodeEach,
  type Method,
  methodOf,
  single,
} from "./method.js";

type Many<T> = AsyncIterable<T> | Iterable<T>;

/** One function for each method of a service. A streamed side is an iterable. */
export type Client<Service extends DescService> = {
  [Name in keyof Service["method"]]: Service["method"][Name] extends {
    methodKind: infer Kind;
    input: infer In extends DescMessage;
    output: infer Out extends DescMessage;
  }
    ? (
        request: Kind extends "unary" | "server_streaming"
          ? MessageInitShape<In>
          : Many<MessageInitShape<In>>,
        options?: CallOptions,
      ) => Kind extends "unary" | "client_streaming"
        ? Promise<MessageShape<Out>>
        : AsyncIterable<MessageShape<Out>>
    : never;
};

export function createClient<Service extends DescService>(
  service: Service,
  channel: Channel,
): Client<Service> {
  const entries = service.methods.map((m) => [m.localName, caller(methodOf(m), channel)]);
  return Object.fromEntries(entries);
}

function caller(method: Method, channel: Channel) {
  const { input, output, methodKind } = method.descriptor;
  const stream = (requests: Many<AnyInit>, options: CallOptions = {}) =>
    decodeEach(output, channel.stream(method, encodeEach(input, requests), options));
  switch (methodKind) {
    case "unary":
      return async (request: AnyInit, options: CallOptions = {}) =>
        decode(output, await channel.unary(method, encode(input, request), options));
    case "server_streaming":
      return (request: AnyInit, options?: CallOptions) => stream([request], options);
    case "client_streaming":
      return (requests: Many<AnyInit>, options?: CallOptions) => single(stream(requests, options));
    case "bidi_streaming":
      return stream;
  }
}
