/**
 * Every error code, with its gRPC and HTTP status. Where several codes share a gRPC status, the
 * first is the one that the status reads back as.
 */
const STATUSES = {
  canceled: { grpc: 1, http: 499 },
  unknown: { grpc: 2, http: 502 },
  invalid_argument: { grpc: 3, http: 400 },
  deadline_exceeded: { grpc: 4, http: 504 },
  not_found: { grpc: 5, http: 404 },
  already_exists: { grpc: 6, http: 409 },
  permission_denied: { grpc: 7, http: 403 },
  resource_exhausted: { grpc: 8, http: 429 },
  failed_precondition: { grpc: 9, http: 409 },
  aborted: { grpc: 10, http: 409 },
  out_of_range: { grpc: 11, http: 400 },
  unimplemented: { grpc: 12, http: 501 },
  internal: { grpc: 13, http: 500 },
  unavailable: { grpc: 14, http: 503 },
  data_loss: { grpc: 15, http: 500 },
  unauthenticated: { grpc: 16, http: 401 },
  method_not_allowed: { grpc: 3, http: 405 },
  too_large: { grpc: 3, http: 413 },
  unsupported_media_type: { grpc: 3, http: 415 },
  not_configured: { grpc: 9, http: 412 },
  not_connected: { grpc: 9, http: 412 },
  reconnect_required: { grpc: 9, http: 412 },
  provider_failed: { grpc: 2, http: 502 },
} as const;

export type ErrorCode = keyof typeof STATUSES;

/**
 * The one error type of the SDK, the client and the daemon. Its code and message reach the caller,
 * so the message must hold no secret.
 *
 * @example
 * throw new GestaltError("not_found", `there is no note "${id}"`);
 */
export class GestaltError extends Error {
  override readonly name = "GestaltError";
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

export function isErrorCode(code: unknown): code is ErrorCode {
  return typeof code === "string" && Object.hasOwn(STATUSES, code);
}

/** Whether `error` is a GestaltError with one of these codes. */
export function hasCode(error: unknown, ...codes: ErrorCode[]): boolean {
  return error instanceof GestaltError && codes.includes(error.code);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function toGestaltError(error: unknown): GestaltError {
  if (error instanceof GestaltError) return error;
  return new GestaltError("internal", messageOf(error), { cause: error });
}

export function httpStatusOf(code: ErrorCode): number {
  return STATUSES[code].http;
}

export function grpcStatusOf(code: ErrorCode): number {
  return STATUSES[code].grpc;
}

const CODES = Object.keys(STATUSES).filter(isErrorCode);

export function errorFromGrpc(status: number, message: string): GestaltError {
  return new GestaltError(
    CODES.find((code) => grpcStatusOf(code) === status) ?? "unknown",
    message,
  );
}

/** Resolves to undefined in place of a `not_found` error. */
export async function unlessNotFound<T>(result: Promise<T>): Promise<T | undefined> {
  try {
    return await result;
  } catch (error) {
    if (hasCode(error, "not_found")) return undefined;
    throw error;
  }
}
