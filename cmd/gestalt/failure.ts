import { ApiError, GestaltError } from "gestaltd/client";
import { oneLine } from "./terminal/sanitize.js";
import { createTerminal, type Stdio } from "./terminal/terminal.js";
import { UsageError } from "./usage-error.js";

/** Prints the error as one line, and gives the exit code. */
export function reportFailure(error: unknown, stdio: Stdio): number {
  createTerminal(stdio).err.line(`error: ${oneLine(explain(error))}`, "red");
  return error instanceof UsageError ? 2 : 1;
}

export function explain(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  if (error instanceof ApiError && error.status === 401) {
    return `${error.message}; set GESTALT_API_KEY to an API token of this daemon`;
  }
  if (error instanceof GestaltError && isRefused(error.cause)) {
    const [unreachable] = error.message.split(": ");
    return `${unreachable}; start the daemon with "gestaltd" ("npm start" in a clone), or set --url`;
  }
  return error.message;
}

function isRefused(cause: unknown): boolean {
  return cause instanceof Error && "code" in cause && cause.code === "ECONNREFUSED";
}
