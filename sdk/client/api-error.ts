import { type ErrorCode, GestaltError, isErrorCode } from "../errors.js";
import { isJsonObject, parseJson } from "../json.js";

/**
 * A request that the server answered with an error. When there was no answer, the error is a plain
 * GestaltError: `unavailable`, `deadline_exceeded` or `canceled`.
 *
 * @example
 * try {
 *   await client.agent.sessions.get(id);
 * } catch (error) {
 *   if (error instanceof ApiError && error.status === 404) console.log("no such session");
 * }
 */
export class ApiError extends GestaltError {
  /** The HTTP status. */
  readonly status: number;
  /** How long the server asked the caller to wait, if it sent `Retry-After`. */
  readonly retryAfterMs: number | undefined;

  constructor(status: number, code: ErrorCode, message: string, retryAfterMs?: number) {
    super(code, message);
    this.status = status;
    this.retryAfterMs = retryAfterMs;
  }
}

/** For a reply from a proxy, or one whose code is newer than this client. */
const CODE_OF_STATUS: Readonly<Record<number, ErrorCode>> = {
  400: "invalid_argument",
  401: "unauthenticated",
  403: "permission_denied",
  404: "not_found",
  409: "failed_precondition",
  412: "failed_precondition",
  413: "too_large",
  429: "resource_exhausted",
  503: "unavailable",
  504: "deadline_exceeded",
};

const codeOfStatus = (status: number) => CODE_OF_STATUS[status] ?? "unknown";

/** The daemon's own problem, if the reply is one. An operation may relay somebody else's. */
export function problemOf({ status, headers }: Response, text: string): ApiError | undefined {
  if (!headers.get("content-type")?.startsWith("application/problem+json")) return undefined;
  const body = parseJson(text);
  if (!isJsonObject(body) || !String(body.type).startsWith("urn:gestalt:error:")) return undefined;
  const code = isErrorCode(body.code) ? body.code : codeOfStatus(status);
  return new ApiError(status, code, String(body.detail ?? body.title), retryAfterOf(headers));
}

/** The error that a reply outside 2xx stands for. */
export function errorOf(response: Response, text: string): ApiError {
  const problem = problemOf(response, text);
  if (problem) return problem;
  const { status, headers } = response;
  const body = parseJson(text);
  const location = headers.get("location");
  const message =
    isJsonObject(body) && typeof body.error === "string"
      ? body.error
      : `the server answered HTTP ${status}${location ? `, pointing to ${location}` : ""}`;
  return new ApiError(status, codeOfStatus(status), message, retryAfterOf(headers));
}

/** The header holds seconds, or a date. */
function retryAfterOf(headers: Headers): number | undefined {
  const value = headers.get("retry-after") ?? "";
  const ms = /^\d+$/.test(value) ? Number(value) * 1000 : Date.parse(value) - Date.now();
  return Number.isFinite(ms) ? Math.max(ms, 0) : undefined;
}
