import type { GestaltError } from "gestaltd/sdk";
import { fieldOf, type Reply } from "../exchange.js";
import { denied, failureOfStatus, invalid, type Service } from "../remote.js";

/** Infisical's own words, which are never passed on. */
function textOf({ body }: Reply): string {
  const message = fieldOf(body, "message");
  return typeof message === "string" ? message : "";
}

/** A project, environment or folder that does not exist is a 404 too. */
export function isMissingSecret(reply: Reply): boolean {
  return reply.status === 404 && /^secret\b/i.test(textOf(reply));
}

/** An expired token may get a 403, as a secret that the identity may not read does. */
export function isStaleToken(reply: Reply): boolean {
  return reply.status === 401 || (reply.status === 403 && /\btoken\b/i.test(textOf(reply)));
}

export function failureOf({ status }: Reply, service: Service): GestaltError {
  if (status !== 404) return failureOfStatus(service, status);
  return invalid(
    `${service.label} has no such folder (see siteUrl, projectId, environment and path)`,
  );
}

export function loginFailureOf({ status }: Reply, service: Service): GestaltError {
  if (status === 404)
    return denied(service, "has no such identity, or siteUrl does not lead to its API");
  if (![400, 401, 403, 422].includes(status)) return failureOfStatus(service, status);
  return denied(service, `refused the login with HTTP ${status}`);
}
