import { ApiError, GestaltError } from "gestaltd/client";
import type { Context } from "./context.js";
import { oneLine } from "./terminal/sanitize.js";
import { UsageError } from "./usage-error.js";

/** Prints the error as one line, and gives the exit code. */
export function reportFailure(error: unknown, context: Context): number {
  context.terminal.err.line(`error: ${oneLine(explain(error, context))}`, "red");
  return error instanceof UsageError ? 2 : 1;
}

export function explain(error: unknown, context?: Context): string {
  if (!(error instanceof Error)) return String(error);
  if (error instanceof ApiError && error.status === 401) {
    return `${error.message}; ${credentialAdvice(context)}`;
  }
  if (error instanceof ApiError && error.status === 429 && !/try again/.test(error.message)) {
    const { retryAfterMs: ms } = error;
    return `${error.message}; try again ${ms ? `in ${Math.ceil(ms / 1000)} s` : "later"}`;
  }
  if (context && error instanceof ApiError && error.status === 412) {
    // The daemon does not know how this command found it.
    return error.message.replace(/(?<=")gestalt (plugin connect [\w .@-]+)(?=")/, (_, words) =>
      context.commandLine(...words.split(" ")),
    );
  }
  if (error instanceof GestaltError && isRefused(error.cause)) {
    const [unreachable] = error.message.split(": ");
    return `${unreachable}; start the daemon with "gestaltd" ("npm start" in a clone), or set --url`;
  }
  return error.message;
}

function credentialAdvice(context: Context | undefined): string {
  const login = `run "${context?.commandLine("auth", "login") ?? "gestalt auth login"}"`;
  switch (context?.connection.credential) {
    case "GESTALT_API_KEY":
      return `set GESTALT_API_KEY to an API token of this daemon, or unset it and ${login}`;
    case "stored login":
      return `your stored login has expired or was revoked, so ${login}`;
    default:
      return `${login}, or set GESTALT_API_KEY`;
  }
}

function isRefused(cause: unknown): boolean {
  return cause instanceof Error && "code" in cause && cause.code === "ECONNREFUSED";
}
