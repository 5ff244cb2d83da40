import { once } from "node:events";
import { createServer as createHttp2Server, type Http2Session } from "node:http2";
import { connect } from "node:net";
import { create, createFileRegistry } from "@bufbuild/protobuf";
import { serviceDesc } from "@bufbuild/protobuf/codegenv2";
import {
  FileDescriptorProtoSchema,
  file_google_protobuf_wrappers,
  type StringValueSchema,
} from "@bufbuild/protobuf/wkt";
import {
  ConnectError,
  createClient as createConnectClient,
  type HandlerContext,
} from "@connectrpc/connect";
import {
  connectNodeAdapter,
  createGrpcTransport,
  Http2SessionManager,
} from "@connectrpc/connect-node";
import { onTestFinished, vi } from "vitest";
import { errorFromGrpc, grpcStatusOf, toGestaltError } from "../../sdk/errors.js";
import {
  type CallContext,
  type CallOptions,
  type Client,
  createChannel,
  createClient,
  type Handlers,
  implement,
  listen,
} from "../../sdk/rpc/index.js";

type Text = typeof StringValueSchema;
type TextMethod<Kind> = { methodKind: Kind; input: Text; output: Text };

function probeFile() {
  const types = {
    inputType: ".google.protobuf.StringValue",
    outputType: ".google.protobuf.StringValue",
  };
  const method = [
    { name: "Ask", ...types },
    { name: "Download", ...types, serverStreaming: true },
    { name: "Upload", ...types, clientStreaming: true },
    { name: "Chat", ...types, clientStreaming: true, serverStreaming: true },
  ];
  const proto = create(FileDescriptorProtoSchema, {
    name: "probe.proto",
    package: "test",
    syntax: "proto3",
    dependency: ["google/protobuf/wrappers.proto"],
    service: [{ name: "Probe", method }],
  });
  const file = createFileRegistry(proto, () => file_google_protobuf_wrappers).getFile(proto.name);
  if (!file) throw new Error("the registry lost its own file");
  return file;
}

/** One method of each kind, all carrying text. */
export const Probe = serviceDesc<{
  ask: TextMethod<"unary">;
  download: TextMethod<"server_streaming">;
  upload: TextMethod<"client_streaming">;
  chat: TextMethod<"bidi_streaming">;
}>(probeFile(), 0);

export type ProbeClient = Client<typeof Probe>;
export type ProbeHandlers = Handlers<typeof Probe>;

export async function ourServer(socketPath: string, handlers: ProbeHandlers) {
  const server = await listen(socketPath, [implement(Probe, handlers)]);
  onTestFinished(() => server.close());
  return server;
}

export function ourClient(socketPath: string, multiplex: "0" | "1") {
  vi.stubEnv("GESTALT_RPC_MULTIPLEX", multiplex);
  const channel = createChannel(socketPath);
  vi.unstubAllEnvs();
  onTestFinished(() => channel.close());
  return { ...createClient(Probe, channel), close: () => channel.close() };
}

async function* mapErrors<T>(items: AsyncIterable<T>, map: (error: unknown) => never) {
  try {
    yield* items;
  } catch (error) {
    map(error);
  }
}

function throwAsConnect(thrown: unknown): never {
  const { message, code } = toGestaltError(thrown);
  throw new ConnectError(message, grpcStatusOf(code));
}

function throwAsOurs(thrown: unknown): never {
  const { code, rawMessage } = ConnectError.from(thrown);
  throw errorFromGrpc(code, rawMessage);
}

function contextOf({ signal, timeoutMs, requestHeader }: HandlerContext): CallContext {
  const left = timeoutMs();
  const deadline = left === undefined ? undefined : Date.now() + left;
  return { signal, deadline, traceparent: requestHeader.get("traceparent") ?? undefined };
}

/** A gRPC server that shares no code with ours, and knows nothing of multiplexing. */
export async function connectServer(socketPath: string, handlers: ProbeHandlers) {
  const { ask, download, upload, chat } = handlers;
  const settle = <T>(work: () => T | Promise<T>) =>
    Promise.resolve().then(work).catch(throwAsConnect);
  const adapter = connectNodeAdapter({
    connect: false,
    grpcWeb: false,
    routes: (router) =>
      router.service(Probe, {
        ask: ask && ((request, call) => settle(() => ask(request, contextOf(call)))),
        upload: upload && ((requests, call) => settle(() => upload(requests, contextOf(call)))),
        download:
          download &&
          ((request, call) => mapErrors(download(request, contextOf(call)), throwAsConnect)),
        chat:
          chat && ((requests, call) => mapErrors(chat(requests, contextOf(call)), throwAsConnect)),
      }),
  });
  const server = createHttp2Server({ maxSessionMemory: 1024 }, adapter);
  const sessions = new Set<Http2Session>();
  server.on("session", (session) => sessions.add(session));
  await once(server.listen(socketPath), "listening");
  onTestFinished(() => {
    for (const session of sessions) session.destroy();
    server.close();
  });
}

/** A gRPC client that shares no code with ours, behind our client's interface. */
export function connectClient(socketPath: string): ProbeClient {
  const baseUrl = "http://localhost";
  const sessionManager = new Http2SessionManager(baseUrl, undefined, {
    createConnection: () => connect(socketPath),
    maxSessionMemory: 1024,
  });
  onTestFinished(() => sessionManager.abort());
  const client = createConnectClient(Probe, createGrpcTransport({ baseUrl, sessionManager }));
  const optionsOf = ({ signal, deadline, traceparent }: CallOptions = {}) => ({
    signal,
    timeoutMs: deadline === undefined ? undefined : Math.max(deadline - Date.now(), 1),
    headers: traceparent ? { traceparent } : undefined,
  });
  async function* each<T>(items: AsyncIterable<T> | Iterable<T>) {
    yield* items;
  }
  return {
    ask: (request, options) => client.ask(request, optionsOf(options)).catch(throwAsOurs),
    upload: (requests, options) =>
      client.upload(each(requests), optionsOf(options)).catch(throwAsOurs),
    download: (request, options) =>
      mapErrors(client.download(request, optionsOf(options)), throwAsOurs),
    chat: (requests, options) =>
      mapErrors(client.chat(each(requests), optionsOf(options)), throwAsOurs),
  };
}
