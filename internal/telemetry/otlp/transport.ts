import * as http from "node:http";
import * as https from "node:https";
import { GestaltError, hasCode, messageOf } from "../../../sdk/errors.js";
import { GrpcChannel } from "../../../sdk/rpc/grpc-channel.js";
import type { CollectorConfig } from "../../config/types.js";
import { VERSION } from "../../config/version.js";
import { TryLaterError } from "./queue.js";

export type Signal = "traces" | "metrics" | "logs";

/** Carries encoded requests to a collector. */
export interface Transport {
  send(signal: Signal, request: Uint8Array): Promise<Uint8Array>;
  /** Ends the requests that are open, too. */
  close(): void;
}

const TIMEOUT_MS = 10_000;
const MAX_RESPONSE_BYTES = 64 * 1024;
/** The outcomes that the OTLP specification lets a client repeat. */
const HTTP_TRY_LATER = [429, 502, 503, 504];
const GRPC_TRY_LATER = ["unavailable", "canceled", "aborted", "out_of_range", "data_loss"] as const;

const GRPC_PATHS: Readonly<Record<Signal, string>> = {
  traces: "/opentelemetry.proto.collector.trace.v1.TraceService/Export",
  metrics: "/opentelemetry.proto.collector.metrics.v1.MetricsService/Export",
  logs: "/opentelemetry.proto.collector.logs.v1.LogsService/Export",
};

const noAnswer = () =>
  new GestaltError("deadline_exceeded", `the collector did not answer in ${TIMEOUT_MS / 1000}s`);

export const openTransport = (config: CollectorConfig): Transport =>
  config.protocol === "grpc" ? overGrpc(config) : overHttp(config);

function overGrpc({ url, headers }: CollectorConfig): Transport {
  const { protocol, hostname, port } = new URL(url);
  const tls = protocol === "https:";
  const channel = new GrpcChannel(`dns:${hostname}:${port || (tls ? 443 : 80)}`, tls, headers);
  return {
    async send(signal, request) {
      const deadline = Date.now() + TIMEOUT_MS;
      try {
        return await channel.unary({ path: GRPC_PATHS[signal] }, request, { deadline });
      } catch (error) {
        if (hasCode(error, "deadline_exceeded")) throw noAnswer();
        throw hasCode(error, ...GRPC_TRY_LATER) ? new TryLaterError(messageOf(error)) : error;
      }
    },
    close: () => channel.close(),
  };
}

/** It follows no redirect, which would take the headers to a server that nobody configured. */
function overHttp({ url, headers }: CollectorConfig): Transport {
  const client = url.startsWith("https:") ? https : http;
  const agent = new client.Agent({ keepAlive: true });
  const allHeaders = {
    "user-agent": `gestaltd/${VERSION}`,
    ...headers,
    "content-type": "application/x-protobuf",
  };
  async function post(path: string, request: Uint8Array, signal: AbortSignal) {
    const response = await new Promise<http.IncomingMessage>((resolve, reject) => {
      client
        .request(url + path, { method: "POST", agent, headers: allHeaders, signal }, resolve)
        .on("error", reject)
        .end(request);
    });
    let body = Buffer.alloc(0);
    for await (const chunk of response) {
      body = Buffer.concat([body, chunk]);
      if (body.length > MAX_RESPONSE_BYTES) break;
    }
    return { status: response.statusCode ?? 0, retryAfter: response.headers["retry-after"], body };
  }
  return {
    async send(signal, request) {
      const timeout = AbortSignal.timeout(TIMEOUT_MS);
      const { status, retryAfter, body } = await post(`/v1/${signal}`, request, timeout).catch(
        (error) => {
          throw timeout.aborted ? noAnswer() : new TryLaterError(causeOf(error));
        },
      );
      if (status >= 200 && status < 300) return body;
      const message = `the collector answered HTTP ${status}`;
      if (HTTP_TRY_LATER.includes(status)) throw new TryLaterError(message, delayOf(retryAfter));
      throw new GestaltError("failed_precondition", message);
    },
    close: () => agent.destroy(),
  };
}

/** When every address of a name fails, Node's error has no message of its own. */
const causeOf = (error: unknown): string =>
  messageOf(error instanceof AggregateError ? error.errors[0] : error);

function delayOf(retryAfter = ""): number {
  const ms = /^\d+$/.test(retryAfter)
    ? Number(retryAfter) * 1000
    : Date.parse(retryAfter) - Date.now();
  return Math.max(ms || 0, 0);
}
