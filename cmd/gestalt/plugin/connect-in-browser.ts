import { setTimeout as sleep } from "node:timers/promises";
import { type ConnectionResult, GestaltError, type NewOAuthConnection } from "gestaltd/client";
import { openLoopback, type Return } from "../auth/loopback.js";
import { openBrowser, webUrl } from "../auth/open-browser.js";
import type { Context } from "../context.js";
import { oneLine } from "../terminal/sanitize.js";

const PATIENCE_MINUTES = 10;
const POLL_MS = 500;
const PASSING = ["unavailable", "deadline_exceeded", "resource_exhausted"];

export interface BrowserFlags {
  browser: boolean;
  pasteTicket?: boolean;
  candidate?: string;
}

/** What a browser that could not finish by itself was given, and the way to answer that browser. */
interface Ticket extends Partial<Pick<Return, "reply">> {
  readonly ticket: string;
}

/**
 * Waits for the browser to finish. One that cannot show the daemon that it is the caller's hands a
 * ticket to this command, which finishes with its own credential.
 */
export async function connectInBrowser(
  context: Context,
  request: NewOAuthConnection,
  flags: BrowserFlags,
): Promise<ConnectionResult> {
  const { client, terminal, host } = context;
  const isRemote = flags.pasteTicket || host.env.SSH_CONNECTION;
  const loopback = isRemote ? undefined : await openLoopback();
  const ended = new AbortController();
  const { signal } = ended;
  try {
    const started = await client.connections.startOAuth({
      ...request,
      callbackPort: loopback?.port,
    });
    const { state } = started;
    const url = webUrl(started.url, client.url);
    terminal.err.line(oneLine(`To connect ${request.integration}, open:`));
    terminal.err.line(url.href);
    const handed: Promise<Ticket | undefined> = loopback
      ? loopback
          .next(state, signal)
          .then((back) => back && { ...back, ticket: back.query.get("ticket") ?? "" })
      : pasted(context, signal);
    if (flags.browser) openBrowser(url, host);
    const watched = watch(context, state, flags, signal);
    const first = await Promise.race([
      watched,
      handed.then<Ticket | ConnectionResult>((one) => one ?? watched),
    ]);
    ended.abort();
    return "ticket" in first ? await finish(context, state, first) : first;
  } finally {
    ended.abort();
    loopback?.close();
  }
}

async function pasted({ terminal }: Context, signal: AbortSignal): Promise<Ticket | undefined> {
  for (;;) {
    const ticket = (
      await terminal.ask("If the page shows a ticket, paste it here: ", signal)
    )?.trim();
    if (ticket === undefined) return undefined;
    if (ticket) return { ticket };
  }
}

async function finish({ client }: Context, state: string, { ticket, reply }: Ticket) {
  try {
    const result = await client.connections.completeOAuth({ state, ticket });
    await reply?.(200, "You can close this tab, and go back to your terminal.");
    return result;
  } catch (error) {
    await reply?.(400, "Nothing was connected. Your terminal says why.");
    throw error;
  }
}

/** Resolves when the connection has ended, or has a choice that `--candidate` makes. */
async function watch(
  { client, terminal }: Context,
  state: string,
  { candidate }: BrowserFlags,
  signal: AbortSignal,
): Promise<ConnectionResult> {
  let isChoosing = false;
  for (const end = Date.now() + PATIENCE_MINUTES * 60_000; Date.now() < end; ) {
    await sleep(POLL_MS, undefined, { signal });
    const result = await client.connections.pending(state, { signal }).catch((error) => {
      if (!(error instanceof GestaltError && PASSING.includes(error.code))) throw error;
    });
    if (!result || result.status === "waiting") continue;
    if (result.status !== "selection_required" || candidate !== undefined) return result;
    if (!isChoosing) terminal.err.line("Choose one of your accounts in the browser.");
    isChoosing = true;
  }
  throw new Error(`the browser did not finish in ${PATIENCE_MINUTES} minutes`);
}
