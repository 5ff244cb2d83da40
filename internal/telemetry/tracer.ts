import { AsyncLocalStorage } from "node:async_hooks";
import {
  formatTraceparent,
  newSpanId,
  newTraceId,
  parseTraceparent,
  type TraceContext,
} from "./trace-context.js";

const MAX_REPEATS = 32;
const MAX_COUNTED = 10_000;
const MAX_CLOCK_DRIFT_MS = 20;

/** Names from the config and from catalogs, codes and numbers. Never text that a caller wrote. */
export type Attributes = Readonly<Record<string, string | number | boolean | undefined>>;

export interface SpanSpec {
  readonly name: string;
  readonly kind: "server" | "client" | "internal";
  readonly attributes?: Attributes;
}

export interface EndedSpan extends SpanSpec, TraceContext {
  readonly parentId: string | undefined;
  /** In milliseconds since the epoch. */
  readonly startedAt: number;
  readonly endedAt: number;
  /** The kind of error, such as a code. A message might quote an input. */
  readonly error: string | undefined;
}

export interface Span {
  /** For the calls that are made under this span. */
  readonly traceparent: string;
  readonly ended: boolean;
  end(error?: string, attributes?: Attributes): void;
}

/**
 * Makes spans. It exists only when they are exported, so that a daemon without tracing pays for
 * neither ids nor asynchronous context.
 */
export class Tracer {
  readonly #samplingRatio: number;
  readonly #export: (span: EndedSpan) => void;
  readonly #active = new AsyncLocalStorage<Span>();
  readonly #repeats = new Map<string, number>();
  #epoch = performance.timeOrigin;

  constructor(samplingRatio: number, exportSpan: (span: EndedSpan) => void) {
    this.#samplingRatio = samplingRatio;
    this.#export = exportSpan;
  }

  /** The span that this code runs under. A timer that outlives its request is under none. */
  get traceparent(): string | undefined {
    const span = this.#active.getStore();
    return span?.ended === false ? span.traceparent : undefined;
  }

  /** Runs `work` under `span`, which gives its log lines and provider calls their place. */
  under<T>(span: Span, work: () => T): T {
    return this.#active.run(span, work);
  }

  /** Starts a span, and with it a trace if there is no valid parent. */
  start(spec: SpanSpec, traceparent: string | undefined): Span {
    return this.#start(spec, parseTraceparent(traceparent));
  }

  /**
   * Starts the span of a call that may be one of very many. Outside a trace it has none, and past
   * a number of its name under one parent it is not recorded, so polling fills no collector.
   */
  startCall(spec: SpanSpec, traceparent: string | undefined): Span | undefined {
    const parent = parseTraceparent(traceparent || this.traceparent);
    if (!parent) return undefined;
    const sampled = parent.sampled && this.#count(parent.spanId + spec.name) <= MAX_REPEATS;
    return this.#start(spec, { ...parent, sampled });
  }

  /** Records work that another process has timed, if it belongs to a trace. */
  record(spec: SpanSpec, traceparent: string | undefined, startedAt: number, endedAt: number) {
    const parent = parseTraceparent(traceparent);
    if (!parent?.sampled) return;
    const ids = { ...parent, spanId: newSpanId(), parentId: parent.spanId };
    this.#export({ ...spec, ...ids, startedAt, endedAt, error: undefined });
  }

  #start({ name, kind, attributes }: SpanSpec, parent: TraceContext | undefined): Span {
    const traceId = parent?.traceId ?? newTraceId();
    const spanId = newSpanId();
    const sampled = parent?.sampled ?? Math.random() < this.#samplingRatio;
    const began = performance.now();
    const startedAt = this.#wallTime(began);
    const span = {
      traceparent: formatTraceparent({ traceId, spanId, sampled }),
      ended: false,
      end: (error?: string, more?: Attributes) => {
        if (span.ended) return;
        span.ended = true;
        if (!sampled) return;
        this.#export({
          name,
          kind,
          traceId,
          spanId,
          sampled,
          parentId: parent?.spanId,
          startedAt,
          endedAt: startedAt + (performance.now() - began),
          error,
          attributes: more ? { ...attributes, ...more } : attributes,
        });
      },
    };
    return span;
  }

  /** The wall clock is too coarse to order short spans, and the fine one drifts away from it. */
  #wallTime(now: number): number {
    const epoch = Date.now() - now;
    if (Math.abs(epoch - this.#epoch) > MAX_CLOCK_DRIFT_MS) this.#epoch = epoch;
    return this.#epoch + now;
  }

  #count(key: string): number {
    if (this.#repeats.size >= MAX_COUNTED) this.#repeats.clear();
    const count = (this.#repeats.get(key) ?? 0) + 1;
    this.#repeats.set(key, count);
    return count;
  }
}
