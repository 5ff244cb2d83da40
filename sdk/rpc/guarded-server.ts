import { GestaltError, toGestaltError } from "../errors.js";
import { AbortWatch } from "./abort-watch.js";
import { fromBuffer, GRPC_OPTIONS, grpc, statusOf, toBuffer } from "./grpc.js";
import { single } from "./method.js";
import { MultiplexSession } from "./multiplex-server.js";
import { accept, MULTIPLEX_PATH, type ServerStream, serveStream } from "./server.js";
import type { Implementation, StreamHandler } from "./service.js";

const MAX_CONNECTIONS = 4096;
const NETWORK_OPTIONS = {
  // Whoever has no token can open no stream, and so is soon idle.
  "grpc.max_connection_idle_ms": 60_000,
  // Finds a peer that has vanished, and keeps a quiet stream open through a NAT.
  "grpc.keepalive_time_ms": 30_000,
};

/** What the holder of a token may call. When `signal` aborts, its calls end with the reason. */
export interface Admission {
  readonly services: Implementation;
  readonly signal: AbortSignal;
}

export interface GuardedOptions {
  readonly host: string;
  readonly port: number;
  readonly tls: { readonly cert: Buffer; readonly key: Buffer } | undefined;
  /** Every method that any token may be admitted to. */
  readonly paths: ReadonlySet<string>;
  /** The metadata that holds the token. */
  readonly header: string;
  /** Throws to refuse. */
  readonly admit: (token: string) => Admission;
}

/** Serves, over TCP or TLS, whatever services each call's token admits it to. */
export async function listenGuarded({ host, port, tls, paths, header, admit }: GuardedOptions) {
  const server = new grpc.Server({ ...GRPC_OPTIONS, ...NETWORK_OPTIONS });
  const revocations = new AbortWatch();
  // A unary method is served as a stream too, so that its token is checked before its body is read.
  for (const path of [MULTIPLEX_PATH, ...paths]) {
    const serve = (call: ServerStream) => {
      try {
        const { services, signal } = admit(call.metadata.get(header)[0]?.toString() ?? "");
        const fail = begin(call, path, services);
        const unwatch = revocations.add(signal, () => fail(toGestaltError(signal.reason)));
        call.once("close", unwatch);
      } catch (error) {
        call.emit("error", statusOf(error));
      }
    };
    server.register(path, serve, toBuffer, fromBuffer, "bidi");
  }
  const credentials =
    tls &&
    grpc.ServerCredentials.createSsl(null, [{ cert_chain: tls.cert, private_key: tls.key }], false);
  const listener = await accept({ host, port }, server, credentials, MAX_CONNECTIONS);
  return {
    port: listener.port,
    close() {
      listener.close();
      server.forceShutdown();
      listener.dropConnections();
    },
  };
}

function begin(call: ServerStream, path: string, services: Implementation) {
  if (path !== MULTIPLEX_PATH) return serveStream(call, handlerOf(path, services));
  const session = new MultiplexSession(call, services.unary);
  return (error: GestaltError) => session.fail(error);
}

function handlerOf(path: string, { unary, streams }: Implementation): StreamHandler {
  const [one, many] = [unary.get(path), streams.get(path)];
  if (many) return many;
  if (!one) throw new GestaltError("unimplemented", `the token's service has no method ${path}`);
  return async function* (requests, context) {
    yield await one(await single(requests), context);
  };
}
