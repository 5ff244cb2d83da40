import { homedir } from "node:os";
import { type Client, createClient, GestaltError } from "gestaltd/client";
import { findServerUrl } from "./server-url.js";
import { safeJson } from "./terminal/sanitize.js";
import { createTerminal, type Terminal } from "./terminal/terminal.js";
import { UsageError } from "./usage-error.js";

export type GlobalFlags = { url?: string; format: "table" | "json" };

/** What every command's body is given. */
export interface Context {
  readonly client: Client;
  readonly terminal: Terminal;
  /** For the chat, which takes over the terminal and its signals. */
  readonly host: NodeJS.Process;
  readonly format: GlobalFlags["format"];
  /** Prints a result: `value` as JSON, or else whatever `asTable` writes. */
  print(value: unknown, asTable: () => void): void;
  /** A `gestalt` command to paste into a shell, which reaches the same daemon as this one. */
  commandLine(...words: string[]): string;
  /** Calls `farewell` if Ctrl-C ends the process before `work` is done. */
  interruptible<T>(work: Promise<T>, farewell: () => void): Promise<T>;
}

export function createContext(flags: GlobalFlags, host: NodeJS.Process): Context {
  const terminal = createTerminal(host);
  const urlWords = flags.url === undefined ? [] : ["--url", flags.url];
  return {
    client: connect(flags, host),
    terminal,
    host,
    format: flags.format,
    print(value, asTable) {
      if (flags.format === "json") terminal.out.line(safeJson(value, 2));
      else asTable();
    },
    commandLine: (...words) => ["gestalt", ...words, ...urlWords].map(shellWord).join(" "),
    interruptible(work, farewell) {
      const interrupt = () => {
        farewell();
        // Dying of the signal, not exiting, is what tells a calling script to stop too.
        host.kill(host.pid, "SIGINT");
      };
      host.once("SIGINT", interrupt);
      return work.finally(() => host.off("SIGINT", interrupt));
    },
  };
}

function connect(flags: GlobalFlags, host: NodeJS.Process): Client {
  const { env } = host;
  const { url, source } = findServerUrl({ flag: flags.url, env, cwd: host.cwd(), home: homedir() });
  // The URL is tried alone first, so that an error can name the setting at fault.
  blame(source, () => createClient({ url }));
  return blame("GESTALT_API_KEY", () => createClient({ url, apiKey: env.GESTALT_API_KEY?.trim() }));
}

function blame(setting: string, create: () => Client): Client {
  try {
    return create();
  } catch (error) {
    throw error instanceof GestaltError ? new UsageError(`${setting}: ${error.message}`) : error;
  }
}

function shellWord(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}
