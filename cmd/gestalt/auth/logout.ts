import { existsSync } from "node:fs";
import { ApiError, createClient } from "gestaltd/client";
import { findServer } from "../connection.js";
import type { Context } from "../context.js";
import { explain } from "../failure.js";
import { forgetLogin, loginFile, readLogin, type StoredLogin } from "./stored-login.js";

export async function logout(context: Context, flags: { revoke: boolean }): Promise<void> {
  const { sources, terminal } = context;
  const { url } = findServer(sources);
  const stored = existsSync(loginFile(sources.home, url));
  try {
    const login = flags.revoke && readLogin(sources.home, url);
    if (login) await revokeLogin(login);
  } catch (error) {
    // Deleting it now would leave a live token that its owner takes for dead.
    const reason = explain(error, context);
    throw new Error(`the login was kept, since it cannot be revoked (see --no-revoke): ${reason}`);
  }
  forgetLogin(sources.home, url);
  context.print({ url }, () =>
    terminal.out.line(stored ? `Logged out of ${url}.` : `There is no stored login to ${url}.`),
  );
  if (sources.env.GESTALT_API_KEY) terminal.err.line("GESTALT_API_KEY is still set.", "yellow");
}

/** A token that the server no longer accepts counts as revoked. */
export async function revokeLogin({ url, token }: StoredLogin): Promise<void> {
  try {
    await createClient({ url, apiKey: token }).auth.logout();
  } catch (error) {
    if (!(error instanceof ApiError && error.status === 401)) throw error;
  }
}
