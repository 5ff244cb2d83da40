import { GestaltError, messageOf } from "../../../sdk/errors.js";
import { VERSION } from "../../config/version.js";
import { TryLaterError } from "./queue.js";

export type Signal = "traces" | "metrics" | "logs";

/** Carries encoded requests to a collector. */
export interface Transport {
  send(signal: Signal, request: Uint8Array): Promise<Uint8Array>;
  /** Ends the requests that are open, too. */
  close(): void;
}

export const TIMEOUT_SECONDS = 10;
export const USER_AGENT = `gestaltd/${VERSION}`;
const MAX_RESPONSE_BYTES = 64 * 1024;
/** The statuses that the OTLP specification lets a client repeat. */
const TRY_LATER = [429, 502, 503, 504];
/** What Node says when the config does not fit the port, and what an operator needs to hear. */
const MISMATCHES = [
  [/wrong version number|packet length too long/, 'it does not speak TLS; set "insecure: true"'],
  [/^Protocol error/, 'it does not speak gRPC; check the port, or set "protocol: http"'],
  [/^Parse Error/, 'it does not speak HTTP/1.1; check the port, or set "protocol: grpc"'],
] as const;

/** Gives one request and its response a deadline. Whatever breaks it off is worth another try. */
export async function exchange<T>(work: (timeout: AbortSignal) => Promise<T>): Promise<T> {
  const timeout = AbortSignal.timeout(TIMEOUT_SECONDS * 1000);
  try {
    return await work(timeout);
  } catch (error) {
    if (timeout.aborted) throw noAnswer();
    const cause = causeOf(error);
    throw new TryLaterError(MISMATCHES.find(([sign]) => sign.test(cause))?.[1] ?? cause);
  }
}

export const noAnswer = () =>
  new GestaltError("deadline_exceeded", `the collector did not answer in ${TIMEOUT_SECONDS}s`);

/** Node wraps a connection's error, and has one for each address of a name. */
function causeOf(error: unknown): string {
  if (error instanceof AggregateError) return causeOf(error.errors[0]);
  return error instanceof Error && error.cause ? causeOf(error.cause) : messageOf(error).trim();
}

export async function readBody(response: AsyncIterable<Buffer>): Promise<Buffer> {
  let body = Buffer.alloc(0);
  for await (const chunk of response) {
    body = Buffer.concat([body, chunk]);
    if (body.length > MAX_RESPONSE_BYTES) break;
  }
  return body;
}

export function httpError(status: number, retryAfter = ""): GestaltError {
  const message = `the collector answered HTTP ${status}`;
  if (!TRY_LATER.includes(status)) return new GestaltError("failed_precondition", message);
  const delayMs = /^\d+$/.test(retryAfter)
    ? Number(retryAfter) * 1000
    : Date.parse(retryAfter) - Date.now();
  return new TryLaterError(message, delayMs || 0);
}
