import type { GestaltError } from "gestaltd/sdk";
import { denied, failureOfStatus, invalid, type Service, unreachable } from "../remote.js";

/** The SDK's errors have no fields: the status is only in their text, in one of two forms. */
const REPLY =
  /^(?:\[URL=\S*\] \[Method=\w+\] \[StatusCode=|Request failed with status )(\d{3})(?:\] (.*))?/;

/** Without a status, no reply came. `text` is Infisical's own, and is never passed on. */
function replyOf(thrown: unknown): { status: number | undefined; text: string } {
  const [, status, text = ""] = REPLY.exec(thrown instanceof Error ? thrown.message : "") ?? [];
  return { status: status === undefined ? undefined : Number(status), text };
}

/** A project, environment or folder that does not exist is a 404 too. */
export function isMissingSecret(thrown: unknown): boolean {
  const { status, text } = replyOf(thrown);
  return status === 404 && /^secret\b/i.test(text);
}

/** An expired token may get a 403, as a secret that the identity may not read does. */
export function isStaleToken(thrown: unknown): boolean {
  const { status, text } = replyOf(thrown);
  return status === 401 || (status === 403 && /\btoken\b/i.test(text));
}

export function failureOf(thrown: unknown, service: Service): GestaltError {
  const { status } = replyOf(thrown);
  if (status === undefined) return unreachable(service, "took no connection, or broke it");
  if (status !== 404) return failureOfStatus(service, status);
  return invalid(
    `${service.label} has no such folder (see siteUrl, projectId, environment and path)`,
  );
}

export function loginFailureOf(thrown: unknown, service: Service): GestaltError {
  const { status = 0 } = replyOf(thrown);
  if (status === 404)
    return denied(service, "has no such identity, or siteUrl does not lead to its API");
  if (![400, 401, 403, 422].includes(status)) return failureOf(thrown, service);
  return denied(service, `refused the login with HTTP ${status}`);
}
