import { randomUUID } from "node:crypto";

const TRACEPARENT = /^00-(?!0{32})([\da-f]{32})-(?!0{16})([\da-f]{16})-([\da-f]{2})$/;

/** A span's place in a trace, as W3C Trace Context carries it. */
export interface TraceContext {
  readonly traceId: string;
  readonly spanId: string;
  readonly sampled: boolean;
}

/** Callers and providers may send anything, and what is not valid counts as absent. */
export function parseTraceparent(text: string | undefined): TraceContext | undefined {
  if (!text) return undefined;
  const [, traceId, spanId, flags] = TRACEPARENT.exec(text) ?? [];
  if (!traceId || !spanId) return undefined;
  return { traceId, spanId, sampled: Number(`0x${flags}`) % 2 === 1 };
}

export const formatTraceparent = ({ traceId, spanId, sampled }: TraceContext): string =>
  `00-${traceId}-${spanId}-${sampled ? "01" : "00"}`;

// UUIDs come from a pool of entropy, so they cost far less than `randomBytes`. Their last seven
// bytes, which collectors sample by, are all random.
export const newTraceId = (): string => randomUUID().replaceAll("-", "");
export const newSpanId = (): string => randomUUID().slice(19).replace("-", "");
