import { ApiError, createClient, isLoopback, type Me } from "gestaltd/client";
import { clientFrom, findServer, requireChosen } from "../connection.js";
import type { Context } from "../context.js";
import { readText } from "../input-file.js";
import { askUnseen } from "../terminal/ask-unseen.js";
import { oneLine } from "../terminal/sanitize.js";
import { UsageError } from "../usage-error.js";
import { browserLogin } from "./browser-login.js";
import { revokeLogin } from "./logout.js";
import { openBrowser } from "./open-browser.js";
import { readLogin, type StoredLogin, writeLogin } from "./stored-login.js";

export interface LoginFlags {
  withToken?: boolean;
  browser: boolean;
  callbackPort?: number;
}

export async function login(context: Context, flags: LoginFlags): Promise<void> {
  const server = findServer(context.sources);
  requireChosen(server, context.sources.home, "the login was not begun");
  const { url } = server;
  const me = await logInTo(context, url, flags);
  context.print({ url, ...me }, () => context.terminal.out.line(welcome(url, me)));
}

export function welcome(url: string, me: Me): string {
  return oneLine(`Logged in to ${url} as ${me.email ?? me.subjectId}.`);
}

export async function logInTo(context: Context, url: string, flags: LoginFlags): Promise<Me> {
  const { sources, terminal } = context;
  const warn = (text: string) => terminal.err.line(text, "yellow");
  // An old credential must not get in the way of its replacement.
  const client = createClient({ url });
  const info = await client.auth.info();
  if (info.provider === "none") throw new Error(`${url} has no login; every command works without`);
  if (url.startsWith("http:") && !isLoopback(new URL(url))) {
    warn(`${url} is not https, so anyone on the network between can read your token.`);
  }

  async function keep(token: string): Promise<Me> {
    const me = await clientFrom("the token", { url, apiKey: token }).auth.me();
    const earlier = earlierLogin(sources.home, url);
    writeLogin(sources.home, { url, token, fromBrowser: !flags.withToken });
    if (earlier?.fromBrowser && earlier.token !== token) {
      await revokeLogin(earlier).catch(({ message }: Error) =>
        warn(oneLine(`The token of your earlier login is still valid: ${message}`)),
      );
    }
    if (sources.env.GESTALT_API_KEY)
      warn("GESTALT_API_KEY is set, and is used in place of a login.");
    return me;
  }

  try {
    if (flags.withToken) return await keep(await readToken(context));
    if (!info.loginSupported) {
      const command = context.commandLine("auth", "login", "--with-token");
      throw new Error(`${url} has no browser login; pipe an API token to "${command}"`);
    }
    return await browserLogin({
      client,
      port: flags.callbackPort,
      keep,
      show(page) {
        terminal.err.line(oneLine(`To log in with ${info.displayName}, open:`));
        terminal.err.line(page.href);
        if (flags.browser) openBrowser(page, context.host);
      },
    });
  } catch (error) {
    // The usual advice for a 401 is to log in.
    if (!(error instanceof ApiError && error.status === 401)) throw error;
    throw new Error(`${url} refused the login: ${error.message}`);
  }
}

/** A broken one is simply replaced. */
function earlierLogin(home: string, url: string): StoredLogin | undefined {
  try {
    return readLogin(home, url);
  } catch {
    return undefined;
  }
}

async function readToken({ terminal }: Context): Promise<string> {
  const typed = terminal.stdin.isTTY
    ? await askUnseen(terminal, "API token: ")
    : await readText(terminal.stdin);
  if (typed.trim() === "") throw new UsageError("--with-token found no token on standard input");
  return typed.trim();
}
