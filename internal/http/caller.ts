import { GestaltError } from "../../sdk/errors.js";
import { type Caller, LOCAL_USER } from "../identity/caller.js";
import { traceparentOf } from "./observe.js";
import type { Request } from "./route.js";

const MAX_USER_AGENT = 256;
const MAX_IDEMPOTENCY_KEY = 256;

export function callerOf(request: Request): Caller {
  const { id, headers, raw } = request;
  return {
    requestId: id,
    source: "http",
    depth: 0,
    subject: LOCAL_USER,
    traceparent: traceparentOf(request),
    clientIp: raw.socket.remoteAddress,
    userAgent: headers["user-agent"]?.slice(0, MAX_USER_AGENT),
  };
}

export const IDEMPOTENCY_HEADER = {
  "Idempotency-Key": "A request that is repeated with the same key takes effect once.",
};

/** The key from the header or from the body. */
export function idempotencyKeyOf({ headers }: Request, inBody?: string): string | undefined {
  const header = headers["idempotency-key"];
  if (typeof header !== "string" || header === "") return inBody;
  if (header.length > MAX_IDEMPOTENCY_KEY) {
    throw new GestaltError(
      "invalid_argument",
      `the Idempotency-Key header is longer than ${MAX_IDEMPOTENCY_KEY} characters`,
    );
  }
  if ((inBody ?? header) === header) return header;
  throw new GestaltError(
    "invalid_argument",
    'the Idempotency-Key header and the field "idempotencyKey" differ',
  );
}
