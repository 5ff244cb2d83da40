import type { Socket } from "node:net";
import type { FastifyReply } from "fastify";
import { GestaltError, httpStatusOf, messageOf } from "../../sdk/errors.js";
import { problemOf } from "../../sdk/problem.js";
import { RateLimitError } from "../identity/rate-limiter.js";
import type { Log } from "../telemetry/index.js";
import { hasLiftedDeadline } from "./streamed-body.js";

export const PROBLEM_TYPE = "application/problem+json";

/** Sets an error's status, and the headers that belong to it. */
export function withStatusOf(reply: FastifyReply, error: GestaltError): FastifyReply {
  const status = httpStatusOf(error.code);
  if (status === 429 || status === 503)
    reply.header("retry-after", error instanceof RateLimitError ? error.retryAfterSeconds : 1);
  if (status === 401 && !reply.hasHeader("www-authenticate"))
    reply.header("www-authenticate", "Bearer");
  return reply.code(status);
}

export function sendProblem(
  reply: FastifyReply,
  error: GestaltError,
  integration?: string,
): FastifyReply {
  const problem = JSON.stringify(problemOf(error, integration));
  return withStatusOf(reply, error).type(PROBLEM_TYPE).send(problem);
}

/** What the caller is told. An error that was not written for them goes to the log instead. */
export function shownError(
  thrown: unknown,
  requestId: string,
  log: Log,
  maxBodyBytes: number,
): GestaltError {
  if (thrown instanceof GestaltError) return thrown;
  const status =
    thrown instanceof Error && "statusCode" in thrown ? Number(thrown.statusCode) : 500;
  if (status === 413) {
    return new GestaltError(
      "too_large",
      `the body is larger than ${maxBodyBytes} bytes (server.limits.maxBodyBytes)`,
    );
  }
  if (status === 415)
    return new GestaltError("unsupported_media_type", "the Content-Type header is not valid");
  if (status < 500) return new GestaltError("invalid_argument", messageOf(thrown).slice(0, 300));
  log.error({ request_id: requestId, err: thrown }, "a request failed");
  return new GestaltError(
    "internal",
    `the daemon failed; its log has the cause, under request ${requestId}`,
  );
}

/** Answers a request that Node's own parser gave up on. */
export function refuseConnection(cause: { code?: string }, socket: Socket): void {
  if (cause.code === "ERR_HTTP_REQUEST_TIMEOUT" && hasLiftedDeadline(socket)) return;
  if (socket.writable && cause.code !== "ECONNRESET") {
    const problem = problemOf(connectionError(cause.code));
    const body = JSON.stringify(problem);
    const headers = [
      `Content-Type: ${PROBLEM_TYPE}`,
      `Content-Length: ${Buffer.byteLength(body)}`,
      "Connection: close",
    ];
    socket.write(
      `HTTP/1.1 ${problem.status} ${problem.title}\r\n${headers.join("\r\n")}\r\n\r\n${body}`,
    );
  }
  socket.destroy();
}

function connectionError(code: string | undefined): GestaltError {
  if (code === "HPE_HEADER_OVERFLOW")
    return new GestaltError(
      "too_large",
      "the URL and headers are too long; send large input in a POST body",
    );
  if (code === "ERR_HTTP_REQUEST_TIMEOUT")
    return new GestaltError("invalid_argument", "the request was not sent in time");
  return new GestaltError("invalid_argument", "the request is not valid HTTP");
}
