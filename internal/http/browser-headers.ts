import type { FastifyReply, FastifyRequest } from "fastify";
import type { ServerConfig } from "../config/types.js";

/** No reply may load or run anything, or be framed or stored. */
const SECURITY_HEADERS = {
  "content-security-policy": "default-src 'none'; frame-ancestors 'none'",
  "x-content-type-options": "nosniff",
  "referrer-policy": "same-origin",
  "cache-control": "no-store",
};
const HTTPS_ONLY = { "strict-transport-security": "max-age=31536000" };

const CORS_HEADERS = {
  "access-control-allow-credentials": "true",
  "access-control-expose-headers":
    "Link, Mcp-Session-Id, Retry-After, WWW-Authenticate, X-Request-Id, X-Truncated",
};
const PREFLIGHT_HEADERS = {
  "access-control-allow-methods": "GET, POST, PATCH, PUT, DELETE",
  "access-control-max-age": "600",
};
const ALLOWED_HEADERS = [
  "Authorization, Content-Type, Idempotency-Key, Last-Event-ID, traceparent, tracestate, X-API-Key",
  "MCP-Protocol-Version, Mcp-Method, Mcp-Name, Mcp-Session-Id",
];
/** An MCP client repeats some of a tool's arguments in headers, whose names the tool chooses. */
const MCP_PARAMETER = /^mcp-param-[\w!#$%&'*+.^`|~-]+$/i;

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
  const parameters = (headers["access-control-request-headers"] ?? "")
    .split(",")
    .map((name) => name.trim())
    .filter((name) => MCP_PARAMETER.test(name));
  reply.header("access-control-allow-headers", [...ALLOWED_HEADERS, ...parameters].join(", "));
  reply.code(204).headers(PREFLIGHT_HEADERS).send();
  return true;
}
