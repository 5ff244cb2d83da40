import { createClient, GestaltError } from "gestaltd/client";

/** The daemon that served this page. The browser sends the login's cookie by itself. */
export const client = createClient({
  url: location.origin,
  fetch: (url, init) => fetch(url, init),
});

export const hasCode = (error: unknown, ...codes: GestaltError["code"][]): boolean =>
  error instanceof GestaltError && codes.includes(error.code);

export const messageOf = (error: unknown): string =>
  error instanceof Error ? error.message : String(error);
