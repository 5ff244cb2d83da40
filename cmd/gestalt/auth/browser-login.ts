import { randomUUID } from "node:crypto";
import { on, once } from "node:events";
import { createServer, type Server, type ServerResponse } from "node:http";
import { finished } from "node:stream/promises";
import type { Client } from "gestaltd/client";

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
  const server = createServer();
  try {
    const callbackPort = await listen(server, login.port);
    const state = randomUUID();
    login.show(webUrl((await client.auth.beginLogin({ state, callbackPort })).url, client));
    const { query, response } = await nextCallback(server, state);
    try {
      const code = query.get("code");
      if (!code) throw new Error(`the login failed: ${refusalIn(query)}`);
      const result = await login.keep((await client.auth.completeLogin({ code, state })).token);
      await reply(response, 200, "You are logged in. You can close this tab.");
      return result;
    } catch (error) {
      await reply(response, 400, "The login failed. Your terminal says why.");
      throw error;
    }
  } finally {
    server.close();
    server.closeAllConnections();
  }
}

async function listen(server: Server, port = 0): Promise<number> {
  await once(server.listen(port, "127.0.0.1"), "listening").catch(({ code }) => {
    throw new Error(`cannot listen on 127.0.0.1:${port}: ${code}; try another --callback-port`);
  });
  const address = server.address();
  return typeof address === "object" && address ? address.port : port;
}

/** Any page or program on this computer can reach the port, so only the right state ends the wait. */
async function nextCallback(server: Server, state: string) {
  const signal = AbortSignal.timeout(PATIENCE_MINUTES * 60_000);
  try {
    for await (const event of on(server, "request", { signal })) {
      const response: ServerResponse = event[1];
      const query = new URLSearchParams(/^\/\?(.*)/.exec(response.req.url ?? "")?.[1]);
      if (query.get("state") === state) return { query, response };
      void reply(response, 404, "This is not the login that gestalt is waiting for.");
    }
  } catch (error) {
    if (!signal.aborted) throw error;
  }
  throw new Error(`the browser did not come back in ${PATIENCE_MINUTES} minutes`);
}

/** A desktop would hand any other scheme to whatever program claims it. */
function webUrl(text: string, client: Client): URL {
  if (/^https?:\/\//i.test(text) && URL.canParse(text)) return new URL(text);
  throw new Error(`${client.url} did not answer with a web address to log in at`);
}

function refusalIn(query: URLSearchParams): string {
  return query.get("error_description") ?? query.get("error") ?? "no reason was given";
}

/** A browser that has gone away changes nothing. */
async function reply(response: ServerResponse, status: number, text: string): Promise<void> {
  const headers = { "content-type": "text/plain; charset=utf-8", "cache-control": "no-store" };
  await finished(response.writeHead(status, headers).end(`${text}\n`)).catch(() => {});
}
