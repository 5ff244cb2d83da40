import { STATUS_CODES } from "node:http";
import type { Problem } from "./client/schemas/problem.js";
import { type GestaltError, httpStatusOf } from "./errors.js";

export function problemOf({ code, message }: GestaltError, integration?: string): Problem {
  const status = httpStatusOf(code);
  return {
    type: `urn:gestalt:error:${code}`,
    title: STATUS_CODES[status] ?? "Canceled",
    status,
    detail: message,
    error: message,
    code,
    integration,
  };
}
