import { type ClientHttp2Session, connect, type IncomingHttpHeaders } from "node:http2";
import { isIP, type Socket, connect as tcp } from "node:net";
import { unescape as percentDecode } from "node:querystring";
import { connect as tls } from "node:tls";
import { errorFromGrpc, hasCode } from "../../../sdk/errors.js";
import type { CollectorConfig } from "../../config/types.js";
import { TryLaterError } from "./queue.js";
import {
  exchange,
  httpError,
  noAnswer,
  readBody,
  type Signal,
  TIMEOUT_SECONDS,
  type Transport,
  USER_AGENT,
} from "./transport.js";

const SERVICES: Readonly<Record<Signal, string>> = {
  traces: "trace.v1.TraceService",
  metrics: "metrics.v1.MetricsService",
  logs: "logs.v1.LogsService",
};
/** A flag for compression, and the message's length. */
const PREFIX_BYTES = 5;
const MAX_DETAILS = 300;
/** The statuses that the OTLP specification lets a client repeat. */
const TRY_LATER = [
  "canceled",
  "deadline_exceeded",
  "aborted",
  "out_of_range",
  "unavailable",
  "data_loss",
] as const;

/**
 * Unary gRPC on a socket of our own. grpc-js cannot abandon a connection that is still being made,
 * so a collector that stalls the TLS handshake would keep the daemon from ever exiting.
 */
export function overGrpc(config: CollectorConfig): Transport {
  const sockets = new Set<Socket>();
  let latest: { session: ClientHttp2Session; socket: Socket } | undefined;

  function connection() {
    if (latest && !latest.session.closed && !latest.socket.destroyed) return latest;
    const socket = dial(new URL(config.url)).unref();
    sockets.add(socket.once("close", () => sockets.delete(socket)));
    // The streams of a session that fails get its error too.
    const session = connect(config.url, { createConnection: () => socket }).on("error", () => {});
    latest = { session, socket };
    return latest;
  }

  async function call(signal: Signal, request: Uint8Array, timeout: AbortSignal) {
    const { session, socket } = connection();
    const stream = session.request({
      "user-agent": USER_AGENT,
      ...config.headers,
      ":method": "POST",
      ":path": `/opentelemetry.proto.collector.${SERVICES[signal]}/Export`,
      "content-type": "application/grpc",
      "grpc-timeout": `${TIMEOUT_SECONDS}S`,
      te: "trailers",
    });
    const fields: IncomingHttpHeaders = {};
    const note = (more: IncomingHttpHeaders) => Object.assign(fields, more);
    stream.on("response", note).on("trailers", note);
    const prefix = Buffer.alloc(PREFIX_BYTES);
    prefix.writeUInt32BE(request.length, 1);
    stream.end(Buffer.concat([prefix, request]));
    // A connection that has gone silent may never speak again.
    const hangUp = () => {
      session.destroy(noAnswer());
      socket.destroy();
    };
    timeout.addEventListener("abort", hangUp);
    const body = await readBody(stream).finally(() => timeout.removeEventListener("abort", hangUp));
    timeout.throwIfAborted();
    return { fields, body };
  }

  return {
    async send(signal, request) {
      const { fields, body } = await exchange((timeout) => call(signal, request, timeout));
      if (fields["grpc-status"] === "0") return body.subarray(PREFIX_BYTES);
      throw errorOf(fields);
    },
    close() {
      latest?.session.destroy();
      for (const socket of sockets) socket.destroy();
    },
  };
}

function dial({ protocol, hostname, port }: URL): Socket {
  const host = hostname.replace(/^\[(.*)\]$/, "$1");
  if (protocol === "http:") return tcp({ host, port: Number(port || 80) });
  const servername = isIP(host) ? undefined : host;
  return tls({ host, port: Number(port || 443), servername, ALPNProtocols: ["h2"] });
}

function errorOf(fields: IncomingHttpHeaders): Error {
  const { ":status": http = 200, "grpc-status": status, "grpc-message": details = "" } = fields;
  if (status === undefined) {
    if (Number(http) !== 200) return httpError(Number(http), fields["retry-after"]);
    return new TryLaterError('it hung up without a gRPC status; check "protocol" and "insecure"');
  }
  const error = errorFromGrpc(Number(status), "");
  // Whole or not at all, since a secret that was cut in two could not be masked.
  const quote = details.length <= MAX_DETAILS ? percentDecode(String(details)) : "";
  const message = `the collector answered ${error.code}${quote && `: ${quote}`}`;
  return hasCode(error, ...TRY_LATER) ? new TryLaterError(message) : new Error(message);
}
