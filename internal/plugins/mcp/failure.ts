import {
  ProtocolError,
  ProtocolErrorCode,
  SdkError,
  SdkErrorCode,
} from "@modelcontextprotocol/client";
import { type ErrorCode, GestaltError, messageOf } from "../../../sdk/errors.js";
import type { Failure, Link } from "./link.js";

const MAX_MESSAGE_CHARACTERS = 2000;

/** What went wrong with a request, in words that name the server and hold no secret. */
export function failureOf(thrown: unknown, link: Link, server: string): Failure {
  const cause = causeOf(thrown);
  const failure = link.explain(cause) ?? explain(cause, server);
  const message = link.mask(failure.error.message).slice(0, MAX_MESSAGE_CHARACTERS);
  return { ...failure, error: new GestaltError(failure.error.code, message) };
}

/** The SDK wraps whatever fails while it asks for the server's protocol version. */
function causeOf(error: unknown): unknown {
  const isWrapper = error instanceof SdkError && error.code === SdkErrorCode.EraNegotiationFailed;
  return (isWrapper && error.cause) || error;
}

function explain(error: unknown, server: string): Failure {
  const failure = (code: ErrorCode, what: string, mayHaveRun: boolean) => ({
    error: new GestaltError(code, `${server} ${what}`),
    mayHaveRun,
  });
  if (error instanceof GestaltError) return { error, mayHaveRun: false };
  if (error instanceof ProtocolError) {
    const { code, message } = error;
    return code === ProtocolErrorCode.InvalidParams
      ? failure("invalid_argument", `refused the request: ${message}`, false)
      : failure("provider_failed", `answered with error ${code}: ${message}`, false);
  }
  switch (error instanceof SdkError && error.code) {
    case SdkErrorCode.RequestTimeout:
      return failure("deadline_exceeded", "did not answer in time", true);
    case SdkErrorCode.ConnectionClosed:
      return failure("unavailable", "was disconnected", true);
    case SdkErrorCode.CapabilityNotSupported:
      return failure("provider_failed", "asked its client for input, which is not passed on", true);
    default:
      return failure(
        "provider_failed",
        `gave an answer that is not valid: ${messageOf(error)}`,
        true,
      );
  }
}
