import { GestaltError } from "../errors.js";
import type { CallOptions } from "./call.js";
import { GrpcChannel } from "./grpc-channel.js";
import type { Method } from "./method.js";
import { MultiplexChannel } from "./multiplex-channel.js";

/** Carries encoded messages to one server. Cross-cutting work wraps a Channel in another. */
export interface Channel {
  unary(method: Method, request: Uint8Array, options: CallOptions): Promise<Uint8Array>;
  /** The call starts at the first read, and is cancelled when the reader stops early. */
  stream(
    method: Method,
    requests: AsyncIterable<Uint8Array>,
    options: CallOptions,
  ): AsyncIterable<Uint8Array>;
  close(): void;
}

export interface ChannelOptions {
  /** Defaults to true, unless GESTALT_RPC_MULTIPLEX is 0. */
  readonly multiplex?: boolean;
  /** Sent with every call. */
  readonly metadata?: Readonly<Record<string, string>>;
}

/** Connects, at the first call, to a socket path or a `unix://`, `tcp://` or `tls://` address. */
export function createChannel(target: string, options: ChannelOptions = {}): Channel {
  const [, scheme = "unix", address = target] = /^(\w+):\/\/(.*)$/.exec(target) ?? [];
  if (!["unix", "tcp", "tls"].includes(scheme)) {
    throw new GestaltError(
      "invalid_argument",
      `cannot dial "${target}": use a socket path, or unix://, tcp:// or tls://`,
    );
  }
  const plain = new GrpcChannel(
    scheme === "unix" ? `unix:${address}` : address,
    scheme === "tls",
    options.metadata ?? {},
  );
  const multiplex = options.multiplex ?? process.env.GESTALT_RPC_MULTIPLEX !== "0";
  return multiplex ? new MultiplexChannel(plain) : plain;
}
