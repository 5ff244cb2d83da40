import { GestaltError } from "../../../sdk/errors.js";
import { OAuthError } from "../../identity/oauth/errors.js";
import { Parameters } from "../../identity/oauth/parameters.js";
import type { Request } from "../route.js";

const FORM_TYPE = "application/x-www-form-urlencoded";
const MAX_BODY_BYTES = 32 * 1024;

/** The body of a route that has `rawBody`. */
export function bytesOf({ body }: Request): Buffer {
  const bytes = Buffer.isBuffer(body) ? body : Buffer.alloc(0);
  if (bytes.length <= MAX_BODY_BYTES) return bytes;
  throw new GestaltError("too_large", `the body is larger than ${MAX_BODY_BYTES} bytes`);
}

export function formOf(request: Request): Parameters {
  const [type = ""] = (request.headers["content-type"] ?? "").split(";", 1);
  if (type.trim().toLowerCase() === FORM_TYPE) return new Parameters(bytesOf(request).toString());
  throw new OAuthError("invalid_request", `the body must be a form, sent as ${FORM_TYPE}`);
}
