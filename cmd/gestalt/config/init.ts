import { logInTo, welcome } from "../auth/login.js";
import { clientFrom, connect } from "../connection.js";
import type { Context } from "../context.js";
import { DEFAULT_URL } from "../server-url.js";
import { UsageError } from "../usage-error.js";
import { readSettings, userFile } from "./file.js";
import { fileOf, type Scope, saveUrl } from "./settings.js";

export async function init(context: Context, scope: Scope): Promise<void> {
  const { sources, terminal } = context;
  const client = clientFrom("the daemon", { url: sources.flag ?? (await askUrl(context)) });
  const { url } = client;
  const info = await client.auth.info();
  saveUrl(context, url, scope);
  const file = fileOf(context, scope);
  context.print({ url, file }, () => terminal.out.line(`Saved ${url} in ${file}.`));

  if (info.provider === "none" || connect({ ...sources, flag: url }).credential) return;
  if (terminal.canAsk()) {
    const flags = { browser: true, withToken: !info.loginSupported };
    terminal.err.line(welcome(url, await logInTo(context, url, flags)));
  } else {
    const words = ["auth", "login", ...(info.loginSupported ? [] : ["--with-token"])];
    terminal.err.line(`Next: ${context.commandLine(...words)}`, "dim");
  }
}

/** It never suggests a project's URL, since saving one is taken as trust in that server. */
async function askUrl({ sources, terminal }: Context): Promise<string> {
  const { GESTALT_URL } = sources.env;
  if (GESTALT_URL && !terminal.canAsk()) return GESTALT_URL;
  const suggestion = GESTALT_URL || (readSettings(userFile(sources.home)).url ?? DEFAULT_URL);
  const answer = await terminal.ask(
    `The daemon's URL [${suggestion}]: `,
    new AbortController().signal,
  );
  if (answer === undefined) throw new UsageError("there was no answer; give --url");
  return answer.trim() || suggestion;
}
