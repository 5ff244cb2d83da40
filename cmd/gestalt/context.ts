import { homedir } from "node:os";
import type { Client } from "gestaltd/client";
import { type Connection, connect } from "./connection.js";
import type { UrlSources } from "./server-url.js";
import { safeJson } from "./terminal/sanitize.js";
import { createTerminal, type Terminal } from "./terminal/terminal.js";

export type GlobalFlags = { url?: string; format: "table" | "json" };

/** What every command's body is given. */
export interface Context {
  readonly sources: UrlSources;
  /** Found at first use, so that a broken setting does not stop the command that mends it. */
  readonly connection: Connection;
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
  let connection: Connection | undefined;
  return {
    get sources() {
      return { flag: flags.url, env: host.env, cwd: host.cwd(), home: homedir() };
    },
    get connection() {
      connection ??= connect(this.sources);
      return connection;
    },
    get client() {
      return this.connection.client;
    },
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

function shellWord(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}
