import { type SpanContext, SpanKind, SpanStatusCode, TraceFlags } from "@opentelemetry/api";
import {
  type ISerializer,
  ProtobufLogsSerializer,
  ProtobufMetricsSerializer,
  ProtobufTraceSerializer,
} from "@opentelemetry/otlp-transformer";
import { type Resource, resourceFromAttributes } from "@opentelemetry/resources";
import type { MetricData } from "@opentelemetry/sdk-metrics";
import type { CollectorConfig } from "../../config/types.js";
import { VERSION } from "../../config/version.js";
import { hrTime } from "../metrics.js";
import type { EndedSpan } from "../tracer.js";
import { overGrpc } from "./grpc.js";
import { overHttp } from "./http.js";
import type { Signal, Transport } from "./transport.js";

const SCOPE = { name: "gestaltd", version: VERSION };
const KINDS = { server: SpanKind.SERVER, client: SpanKind.CLIENT, internal: SpanKind.INTERNAL };
const SEVERITIES: Readonly<Record<string, number>> = { debug: 5, info: 9, warn: 13, error: 17 };

/** Makes one OTLP request of each batch. A method resolves to how many records were rejected. */
export class OtlpClient {
  readonly #transport: Transport;
  readonly #resource: Resource;

  constructor(config: CollectorConfig, resource: Readonly<Record<string, string>>) {
    this.#transport = config.protocol === "grpc" ? overGrpc(config) : overHttp(config);
    this.#resource = resourceFromAttributes(resource);
  }

  async sendSpans(spans: readonly EndedSpan[]): Promise<number> {
    const request = spans.map((span) => readableSpan(span, this.#resource));
    const response = await this.#send("traces", ProtobufTraceSerializer, request);
    return response?.partialSuccess?.rejectedSpans ?? 0;
  }

  async sendMetrics(metrics: MetricData[]): Promise<number> {
    const request = { resource: this.#resource, scopeMetrics: [{ scope: SCOPE, metrics }] };
    const response = await this.#send("metrics", ProtobufMetricsSerializer, request);
    return response?.partialSuccess?.rejectedDataPoints ?? 0;
  }

  /** Takes the lines of JSON that standard output would get. */
  async sendLines(lines: readonly string[]): Promise<number> {
    const request = lines.map((line) => readableLog(line, this.#resource));
    const response = await this.#send("logs", ProtobufLogsSerializer, request);
    return response?.partialSuccess?.rejectedLogRecords ?? 0;
  }

  close(): void {
    this.#transport.close();
  }

  async #send<Request, Response>(
    signal: Signal,
    serializer: ISerializer<Request, Response>,
    request: Request,
  ): Promise<Response | undefined> {
    const encoded = serializer.serializeRequest(request) ?? new Uint8Array();
    const response = await this.#transport.send(signal, encoded);
    try {
      return serializer.deserializeResponse(response);
    } catch {
      // The batch was accepted, whatever else the body says.
      return undefined;
    }
  }
}

const contextOf = (traceId: string, spanId: string, traceFlags: number): SpanContext => ({
  traceId,
  spanId,
  traceFlags,
});

function readableSpan(span: EndedSpan, resource: Resource) {
  const { traceId, parentId, kind, error, startedAt, endedAt } = span;
  const context = contextOf(traceId, span.spanId, TraceFlags.SAMPLED);
  const attributes: Record<string, string | number | boolean> = {};
  for (const [name, value] of Object.entries(span.attributes ?? {}))
    if (value !== undefined) attributes[name] = value;
  if (error) attributes["error.type"] = error;
  return {
    name: span.name,
    kind: KINDS[kind],
    spanContext: () => context,
    parentSpanContext: parentId
      ? { ...context, spanId: parentId, isRemote: kind === "server" }
      : undefined,
    startTime: hrTime(startedAt),
    endTime: hrTime(endedAt),
    duration: hrTime(endedAt - startedAt),
    status: { code: error ? SpanStatusCode.ERROR : SpanStatusCode.UNSET },
    attributes,
    links: [],
    events: [],
    ended: true,
    resource,
    instrumentationScope: SCOPE,
    droppedAttributesCount: 0,
    droppedEventsCount: 0,
    droppedLinksCount: 0,
  };
}

function readableLog(line: string, resource: Resource) {
  const { time, level, msg, ...attributes } = JSON.parse(line);
  const { trace_id: traceId, span_id: spanId } = attributes;
  const at = hrTime(Date.parse(time));
  return {
    hrTime: at,
    hrTimeObserved: at,
    spanContext: traceId && spanId ? contextOf(traceId, spanId, TraceFlags.NONE) : undefined,
    severityText: String(level).toUpperCase(),
    severityNumber: SEVERITIES[level],
    body: msg,
    attributes,
    resource,
    instrumentationScope: SCOPE,
    droppedAttributesCount: 0,
  };
}
