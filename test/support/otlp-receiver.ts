import { once } from "node:events";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { type handleUnaryCall, Server, ServerCredentials, status } from "@grpc/grpc-js";
import { logsOf, pointsOf, type ReceivedSpan, spansOf } from "./otlp-wire.js";

type Signal = "traces" | "metrics" | "logs";

export const PROTOCOLS = ["grpc", "http"] as const;
export type Protocol = (typeof PROTOCOLS)[number];

/** `busy` may be asked again, and `refuse` may not. `reject` takes a batch but for one record. */
export type Mood = "accept" | "busy" | "refuse" | "reject" | "hang";

export interface OtlpRequest {
  readonly signal: Signal;
  readonly headers: Readonly<Record<string, unknown>>;
  readonly body: Buffer;
  /** How it was answered. */
  readonly mood: Mood;
}

const SERVICES: Readonly<Record<Signal, string>> = {
  traces: "trace.v1.TraceService",
  metrics: "metrics.v1.MetricsService",
  logs: "logs.v1.LogsService",
};
const SIGNALS: readonly Signal[] = ["traces", "metrics", "logs"];
/** `partial_success { rejected: 1 }`, which is the same for every signal. */
const ONE_REJECTED = Buffer.from([0x0a, 0x02, 0x08, 0x01]);
const bodyFor = (mood: Mood) => (mood === "reject" ? ONE_REJECTED : Buffer.alloc(0));

/**
 * A collector's stand-in on loopback.
 *
 * @example
 * const receiver = await new OtlpReceiver("grpc").start();
 * const daemon = await startDaemon({ overlay: { providers: { telemetry: receiver.entries() } } });
 */
export class OtlpReceiver {
  readonly protocol: Protocol;
  readonly requests: OtlpRequest[] = [];
  mood: Mood = "accept";
  #port = 0;
  #stop = () => {};

  constructor(protocol: Protocol) {
    this.protocol = protocol;
  }

  get url(): string {
    return `http://127.0.0.1:${this.#port}`;
  }

  /** After `close`, it starts again on the same port. */
  async start(): Promise<this> {
    this.#port = await (this.protocol === "grpc" ? this.#serveGrpc() : this.#serveHttp());
    return this;
  }

  close(): void {
    this.#stop();
  }

  /** A `providers.telemetry` or `providers.audit` that exports here. */
  entries(config: object = {}) {
    const { url: endpoint, protocol } = this;
    return { default: { source: "otlp", config: { endpoint, protocol, ...config } } };
  }

  /** The body of every request, as it came. Strings stand in it as plain UTF-8. */
  bytes(): Buffer {
    return Buffer.concat(this.requests.map(({ body }) => body));
  }

  spans(traceId?: string): ReceivedSpan[] {
    const all = this.#accepted("traces").flatMap(spansOf);
    return all.filter((span) => !traceId || span.traceId === traceId);
  }

  logs() {
    return this.#accepted("logs").flatMap(logsOf);
  }

  /** Every point of a metric, oldest first. */
  points(name: string) {
    const all = this.#accepted("metrics").flatMap(pointsOf);
    return all.filter((point) => point.name === name);
  }

  /** For each span of a trace, the names of its ancestors and then its own. */
  paths(traceId: string): string[][] {
    const spans = this.spans(traceId);
    const pathOf = (id: string): string[] => {
      const span = spans.find(({ spanId }) => spanId === id);
      return span ? [...pathOf(span.parentId), span.name] : [];
    };
    return spans.map(({ spanId }) => pathOf(spanId));
  }

  #accepted(signal: Signal): Buffer[] {
    return this.requests
      .filter((request) => request.signal === signal && request.mood === "accept")
      .map(({ body }) => body);
  }

  #receive(request: Omit<OtlpRequest, "mood">): Mood {
    this.requests.push({ ...request, mood: this.mood });
    return this.mood;
  }

  async #serveHttp(): Promise<number> {
    const server = createServer(async (request, response) => {
      const { url, method, headers } = request;
      const body = await buffer(request).catch(() => undefined);
      const signal = SIGNALS.find((one) => url === `/v1/${one}`);
      const isOtlp = method === "POST" && headers["content-type"] === "application/x-protobuf";
      const mood = body && signal && isOtlp ? this.#receive({ signal, headers, body }) : "refuse";
      if (mood === "hang") return;
      response.statusCode = { accept: 200, reject: 200, busy: 503, refuse: 401 }[mood];
      response.end(bodyFor(mood));
    });
    await once(server.listen(this.#port, "127.0.0.1"), "listening");
    this.#stop = () => server.close().closeAllConnections();
    const address = server.address();
    if (!address || typeof address === "string") throw new Error("the receiver has no port");
    return address.port;
  }

  #serveGrpc(): Promise<number> {
    const server = new Server();
    const same = (bytes: Buffer) => bytes;
    for (const signal of SIGNALS) {
      const handle: handleUnaryCall<Buffer, Buffer> = ({ request: body, metadata }, answer) => {
        const headers = metadata.getMap();
        const mood = this.#receive({ signal, headers, body });
        // Like some collectors, it quotes the credential that it refuses.
        const details = `no such key: ${String(headers.authorization).split(" ").at(-1)}`;
        if (mood === "refuse") answer({ code: status.UNAUTHENTICATED, details });
        else if (mood === "busy") answer({ code: status.UNAVAILABLE, details: "busy" });
        else if (mood !== "hang") answer(null, bodyFor(mood));
      };
      const path = `/opentelemetry.proto.collector.${SERVICES[signal]}/Export`;
      server.register(path, handle, same, same, "unary");
    }
    this.#stop = () => server.forceShutdown();
    return new Promise((resolve, reject) => {
      const credentials = ServerCredentials.createInsecure();
      server.bindAsync(`127.0.0.1:${this.#port}`, credentials, (error, port) =>
        error ? reject(error) : resolve(port),
      );
    });
  }
}
