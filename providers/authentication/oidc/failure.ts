import { GestaltError } from "gestaltd/sdk";
import {
  AuthorizationResponseError,
  ClientError,
  ResponseBodyError,
  WWWAuthenticateChallengeError,
} from "openid-client";

const MAX_CAUSES = 5;
const MAX_QUOTE_LENGTH = 300;

/** The error, and those that it wraps. */
export function causesOf(error: unknown): Error[] {
  const causes: Error[] = [];
  for (let next = error; next instanceof Error && causes.length < MAX_CAUSES; next = next.cause) {
    causes.push(next);
  }
  return causes;
}

/** What openid-client found wrong. Its messages name claims and parameters, never their values. */
export function describe(error: unknown): string {
  const [outer, inner] = causesOf(error);
  if (!outer) return "no reason was given";
  if (outer.cause instanceof Response) return `it answered HTTP ${outer.cause.status}`;
  return (inner ?? outer).message;
}

/** Why the second half of a login failed, sorted by who can mend it. */
export function loginFailure(error: unknown): unknown {
  const own = causesOf(error).find((cause) => cause instanceof GestaltError);
  if (own) return own;
  if (error instanceof AuthorizationResponseError) {
    return new GestaltError("permission_denied", `the issuer refused the login: ${quote(error)}`);
  }
  if (error instanceof ResponseBodyError && error.error === "invalid_grant") {
    return new GestaltError("unauthenticated", "the login has expired or was used; log in again");
  }
  if (error instanceof ResponseBodyError || error instanceof WWWAuthenticateChallengeError) {
    const reason = quote(
      error instanceof ResponseBodyError ? error : (error.cause[0]?.parameters ?? {}),
    );
    return new GestaltError(
      "provider_failed",
      `the issuer refused this daemon: ${reason}; check clientId, clientSecret and scopes`,
    );
  }
  if (error instanceof ClientError) {
    return new GestaltError("unauthenticated", `the login is not valid: ${describe(error)}`);
  }
  return error;
}

function quote(reply: { error?: string; error_description?: string }): string {
  const { error = "no reason", error_description: description } = reply;
  const text = description ? `${error} (${description})` : error;
  return text.replace(/[^\x20-\x7e]+/g, " ").slice(0, MAX_QUOTE_LENGTH);
}
