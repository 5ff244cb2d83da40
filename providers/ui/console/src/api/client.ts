import { createClient, GestaltError } from "gestaltd/client";
import { stored } from "./storage.js";

/** The daemon that served this page, with the path that a proxy puts before it. */
export const daemonUrl = location.origin + (document.querySelector("base")?.dataset.daemon ?? "");

/** The API token that this tab logged in with, if it did. */
export const tabToken = stored("sessionStorage", "token");

/** Drops the drafts that this tab keeps, which belong to whoever was logged in. */
export function forgetDrafts(): void {
  const token = tabToken.get();
  try {
    sessionStorage.clear();
  } catch {
    // Where storage is forbidden, it holds none.
  }
  tabToken.set(token);
}

/** The browser sends the login's cookie by itself. */
export const client = createClient({
  url: daemonUrl,
  fetch(url, init) {
    const headers = new Headers(init.headers);
    const token = tabToken.get();
    if (token) headers.set("authorization", `Bearer ${token}`);
    return fetch(url, { ...init, headers });
  },
});

export const hasCode = (error: unknown, ...codes: GestaltError["code"][]): boolean =>
  error instanceof GestaltError && codes.includes(error.code);

export const messageOf = (error: unknown): string =>
  error instanceof Error ? error.message : String(error);
