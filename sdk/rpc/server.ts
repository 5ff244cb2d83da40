import type { EventEmitter } from "node:events";
import { createServer, type Socket } from "node:net";
import type {
  handleBidiStreamingCall,
  handleUnaryCall,
  Server,
  ServerDuplexStream,
  ServerUnaryCall,
} from "@grpc/grpc-js";
import { GestaltError, toGestaltError } from "../errors.js";
import { Multiplex } from "../gen/gestalt/ext/v1/multiplex_pb.js";
import { canceled, deadlineExceeded, ServerCall } from "./call.js";
import {
  fromBuffer,
  GRPC_OPTIONS,
  grpc,
  isAbandoned,
  statusOf,
  toBuffer,
  writeWithBackPressure,
} from "./grpc.js";
import { methodOf } from "./method.js";
import { MultiplexSession } from "./multiplex-server.js";
import { type Implementation, merged, type StreamHandler, type UnaryHandler } from "./service.js";

export interface RpcServer {
  /** Stops taking calls, gives the open ones `graceMs` to finish, and cancels the rest. */
  close(graceMs?: number): Promise<void>;
}

export const MULTIPLEX_PATH = methodOf(Multiplex.method.open).path;

/** Serves plain gRPC and the multiplexed stream on a unix socket. */
export async function listen(
  socketPath: string,
  implementations: readonly Implementation[],
): Promise<RpcServer> {
  const server = new grpc.Server(GRPC_OPTIONS);
  const { unary, streams } = merged(implementations);
  const sessions = new Set<MultiplexSession>();
  const multiplex: handleBidiStreamingCall<Uint8Array, Uint8Array> = (stream) => {
    const session = new MultiplexSession(stream, unary);
    sessions.add(session);
    stream.once("close", () => sessions.delete(session));
  };
  server.register(MULTIPLEX_PATH, multiplex, toBuffer, fromBuffer, "bidi");
  for (const [path, handler] of unary) {
    server.register(path, serveUnary(handler), toBuffer, fromBuffer, "unary");
  }
  for (const [path, handler] of streams) {
    const serve = (call: ServerStream) => void serveStream(call, handler);
    server.register(path, serve, toBuffer, fromBuffer, "bidi");
  }
  const listener = await accept({ path: socketPath }, server);
  return {
    close: (graceMs = 0) =>
      new Promise((resolve) => {
        const finish = () => {
          clearTimeout(timer);
          server.forceShutdown();
          listener.dropConnections();
          resolve();
        };
        const timer = setTimeout(finish, graceMs);
        listener.close();
        if (graceMs === 0) return;
        server.tryShutdown(finish);
        for (const session of sessions) session.endWhenIdle();
      }),
  };
}

/** The connections are ours to end: with channelz off, grpc-js's forceShutdown leaves them open. */
export async function accept(
  address: { readonly path: string } | { readonly host: string; readonly port: number },
  server: Server,
  credentials = grpc.ServerCredentials.createInsecure(),
  maxConnections = Infinity,
) {
  const injector = server.createConnectionInjector(credentials);
  const sockets = new Set<Socket>();
  const listener = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket);
    socket.once("close", () => sockets.delete(socket));
    injector.injectConnection(socket);
  });
  listener.maxConnections = maxConnections;
  await new Promise<void>((resolve, reject) => {
    listener.listen(address, resolve).on("error", ({ message }) => {
      const where = "path" in address ? address.path : `${address.host}:${address.port}`;
      reject(new GestaltError("unavailable", `cannot listen on ${where}: ${message}`));
    });
  });
  const bound = listener.address();
  return {
    port: typeof bound === "object" && bound ? bound.port : 0,
    close: () => listener.close(),
    dropConnections() {
      for (const socket of sockets) socket.destroy();
    },
  };
}

/** The client's timer and ours start a moment apart, and whichever fires first ends the call. */
const CLOCK_SLACK_MS = 25;

const isDue = (deadline = Infinity) => Date.now() >= deadline - CLOCK_SLACK_MS;

type SurfaceCall = EventEmitter &
  Pick<ServerUnaryCall<unknown, unknown>, "getDeadline" | "metadata">;

/** Runs `work` with a context that aborts if the call ends before the work does. */
async function withContext<T>(call: SurfaceCall, work: (context: ServerCall) => Promise<T>) {
  const deadline = Number(call.getDeadline());
  const context = new ServerCall(
    Number.isFinite(deadline) ? deadline : undefined,
    call.metadata.get("traceparent")[0]?.toString(),
  );
  const abort = () => context.abort(isDue(deadline) ? deadlineExceeded() : canceled());
  call.once("cancelled", abort);
  try {
    return await work(context);
  } finally {
    call.off("cancelled", abort);
  }
}

function serveUnary(handler: UnaryHandler): handleUnaryCall<Uint8Array, Uint8Array> {
  return (call, respond) => {
    withContext(call, (context) => handler(call.request, context)).then(
      (response) => respond(null, response),
      (error) => respond(statusOf(error)),
    );
  };
}

export type ServerStream = ServerDuplexStream<Uint8Array, Uint8Array>;

/** Returns a function that ends the call early, with an error. */
export function serveStream(call: ServerStream, handler: StreamHandler) {
  let running: ServerCall | undefined;
  const finish = (error?: GestaltError) => {
    if (!running) return;
    running = undefined;
    if (!error) call.end();
    else call.emit("error", statusOf(error));
  };
  withContext(call, async (context) => {
    running = context;
    // The stream's own iterator would destroy the call when a handler stops reading early.
    async function* requests(): AsyncGenerator<Uint8Array> {
      try {
        for await (const request of call.iterator({ destroyOnReturn: false })) {
          if (isAbandoned(request)) context.abort(canceled());
          context.signal.throwIfAborted();
          yield request;
        }
        // A Node client whose deadline passes ends its stream cleanly before it resets it.
        if (isDue(context.deadline)) context.abort(deadlineExceeded());
      } finally {
        context.signal.throwIfAborted();
      }
    }
    for await (const response of handler(requests(), context)) {
      await writeWithBackPressure(call, response, context.signal);
    }
  }).then(
    () => finish(),
    (error) => finish(toGestaltError(error)),
  );
  return (error: GestaltError) => {
    running?.abort(error);
    finish(error);
  };
}
