import { randomBytes } from "node:crypto";
import { expect } from "vitest";
import type { OtlpReceiver } from "./otlp-receiver.js";

/** A caller's own trace, and the header that carries it. */
export function newTrace(flags = "01") {
  const id = randomBytes(16).toString("hex");
  const parentId = randomBytes(8).toString("hex");
  return { id, parentId, headers: { traceparent: `00-${id}-${parentId}-${flags}` } };
}

/** Waits for a trace to have a span with just these ancestors. Gestalt's RPCs go by their method. */
export function expectPath(receiver: OtlpReceiver, traceId: string, ...names: string[]) {
  const short = (name: string) => name.replace(/^gestalt\.[\w.]+\//, "");
  return expect
    .poll(() => receiver.paths(traceId).map((path) => path.map(short)))
    .toContainEqual(names);
}
