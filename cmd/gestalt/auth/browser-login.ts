import { randomUUID } from "node:crypto";
import type { Client } from "gestaltd/client";
import { openLoopback } from "./loopback.js";
import { webUrl } from "./open-browser.js";

const PATIENCE_MINUTES = 10;

interface BrowserLogin<Result> {
  /** A client with no credential. */
  readonly client: Client;
  readonly port: number | undefined;
  /** Gets the person to the login page. */
  show(url: URL): void;
  /** Runs before the browser is told that the login worked. */
  keep(token: string): Promise<Result>;
}

/** Has the daemon send the browser back to a port on loopback, and trades its code for a token. */
export async function browserLogin<Result>(login: BrowserLogin<Result>): Promise<Result> {
  const { client } = login;
  const loopback = await openLoopback(login.port).catch(({ code }) => {
    const address = `127.0.0.1:${login.port ?? 0}`;
    throw new Error(`cannot listen on ${address}: ${code}; try another --callback-port`);
  });
  try {
    const state = randomUUID();
    const { url } = await client.auth.beginLogin({ state, callbackPort: loopback.port });
    login.show(webUrl(url, client.url));
    const back = await loopback.next(state, AbortSignal.timeout(PATIENCE_MINUTES * 60_000));
    if (!back) throw new Error(`the browser did not come back in ${PATIENCE_MINUTES} minutes`);
    try {
      const code = back.query.get("code");
      if (!code) throw new Error(`the login failed: ${refusalIn(back.query)}`);
      const result = await login.keep((await client.auth.completeLogin({ code, state })).token);
      await back.reply(200, "You are logged in. You can close this tab.");
      return result;
    } catch (error) {
      await back.reply(400, "The login failed. Your terminal says why.");
      throw error;
    }
  } finally {
    loopback.close();
  }
}

function refusalIn(query: URLSearchParams): string {
  return query.get("error_description") ?? query.get("error") ?? "no reason was given";
}
