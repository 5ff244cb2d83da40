import { isIP } from "node:net";
import type { FastifyRequest } from "fastify";
import { GestaltError } from "../../sdk/errors.js";
import type { Caller, Principal } from "../identity/caller.js";
import { traceparentOf } from "./observe.js";
import type { Request } from "./route.js";

const MAX_USER_AGENT = 256;
const MAX_IDEMPOTENCY_KEY = 256;

export function callerOf(
  request: FastifyRequest,
  { subject, credential, groups }: Principal,
): Caller {
  const { id, headers, raw } = request;
  const remoteAddr = raw.socket.remoteAddress;
  return {
    requestId: id,
    source: "http",
    depth: 0,
    subject,
    credential,
    groups,
    traceparent: traceparentOf(request),
    clientIp: (headers["x-forwarded-for"] && addressIn(request.ip)) || remoteAddr,
    remoteAddr,
    userAgent: headers["user-agent"]?.slice(0, MAX_USER_AGENT),
  };
}

/** Fastify has chosen the hop before the trusted proxies. Some of them write its port too. */
function addressIn(hop = ""): string | undefined {
  const address = hop.replace(/^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/, "$1$2");
  return isIP(address) && !address.includes("%") ? address : undefined;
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
