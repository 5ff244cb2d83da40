import type { FastifyReply, FastifyRequest } from "fastify";
import type { ServerConfig } from "../config/types.js";

/** No reply is a page, so none may load or run anything, or be framed or stored. */
const SECURITY_HEADERS = {
  "content-security-policy": "default-src 'none'; frame-ancestors 'none'",
  "x-content-type-options": "nosniff",
  "referrer-policy": "same-origin",
  "cache-control": "no-store",
};
const HTTPS_ONLY = { "strict-transport-security": "max-age=31536000" };

const CORS_HEADERS = {
  "access-control-allow-credentials": "true",
  "access-control-expose-headers": "Link, Retry-After, X-Request-Id",
};
const PREFLIGHT_HEADERS = {
  "access-control-allow-methods": "GET, POST, PATCH, PUT, DELETE",
  "access-control-allow-headers":
    "Authorization, Content-Type, Idempotency-Key, Last-Event-ID, traceparent, tracestate, X-API-Key",
  "access-control-max-age": "600",
};

/** Makes the function that gives a reply its security headers, and CORS for an allowed origin. */
export function browserHeaders({ baseUrl, allowedOrigins }: ServerConfig) {
  const always = {
    ...SECURITY_HEADERS,
    ...(baseUrl?.startsWith("https:") && HTTPS_ONLY),
    ...(allowedOrigins.length > 0 && { vary: "Origin" }),
  };
  return ({ headers: { origin } }: FastifyRequest, reply: FastifyReply): void => {
    reply.headers(always);
    if (origin !== undefined && allowedOrigins.includes(origin))
      reply.headers(CORS_HEADERS).header("access-control-allow-origin", origin);
  };
}

/** Answers, if the request is a preflight from an allowed origin. Those carry no credential. */
export function answersPreflight(
  { method, headers }: FastifyRequest,
  reply: FastifyReply,
): boolean {
  const asked = method === "OPTIONS" && headers["access-control-request-method"] !== undefined;
  if (!asked || !reply.hasHeader("access-control-allow-origin")) return false;
  reply.code(204).headers(PREFLIGHT_HEADERS).send();
  return true;
}
