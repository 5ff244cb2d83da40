import { GestaltError, httpStatusOf } from "../../../sdk/errors.js";

/** The error codes of RFC 6749, 7591 and 8707 that a client can cause. */
type OAuthCode =
  | "invalid_request"
  | "invalid_client"
  | "invalid_grant"
  | "invalid_target"
  | "invalid_redirect_uri"
  | "invalid_client_metadata"
  | "unsupported_grant_type"
  | "unsupported_response_type";

export class OAuthError extends GestaltError {
  readonly oauthCode: OAuthCode;

  constructor(oauthCode: OAuthCode, message: string) {
    super("invalid_argument", message);
    this.oauthCode = oauthCode;
  }
}

/** The `error` and `error_description` that tell a client of any failure. */
export function errorParameters(error: GestaltError) {
  return {
    error: error instanceof OAuthError ? error.oauthCode : generalCode(error),
    // The specification admits printable ASCII, but for these two.
    error_description: error.message.replaceAll('"', "'").replace(/[^ -~]|\\/g, "?"),
  };
}

/** A client keeps its tokens after `temporarily_unavailable`, and opens no browser. */
function generalCode({ code }: GestaltError): string {
  if (["resource_exhausted", "unavailable", "deadline_exceeded"].includes(code))
    return "temporarily_unavailable";
  return httpStatusOf(code) < 500 ? "invalid_request" : "server_error";
}
