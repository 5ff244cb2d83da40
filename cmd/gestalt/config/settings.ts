import { existsSync, realpathSync } from "node:fs";
import { clientFrom } from "../connection.js";
import type { Context } from "../context.js";
import { writeJsonFile } from "../json-file.js";
import { findServerUrl } from "../server-url.js";
import { oneLine } from "../terminal/sanitize.js";
import { printFields } from "../terminal/table.js";
import { projectFile, readSettings, userFile } from "./file.js";

export interface Scope {
  project?: boolean;
}

export function fileOf({ sources }: Context, { project }: Scope): string {
  return project ? projectFile(sources.cwd) : userFile(sources.home);
}

export async function get(context: Context, key: "url", scope: Scope): Promise<void> {
  const file = fileOf(context, scope);
  const value = readSettings(file)[key];
  if (value === undefined) throw new Error(`${key} is not set in ${file}`);
  context.print(value, () => context.terminal.out.line(oneLine(value)));
}

export async function list(context: Context, scope: Scope): Promise<void> {
  const file = fileOf(context, scope);
  const { url } = readSettings(file);
  context.print({ url }, () => {
    if (url === undefined) context.terminal.err.line(`Nothing is set in ${file}.`);
    else printFields(context.terminal.out, { url });
  });
}

export async function set(context: Context, key: "url", value: string, scope: Scope) {
  saveUrl(context, clientFrom(key, { url: value }).url, scope);
}

export async function unset(context: Context, key: "url", scope: Scope): Promise<void> {
  if (readSettings(fileOf(context, scope))[key] !== undefined) write(context, undefined, scope);
}

export function saveUrl(context: Context, url: string, scope: Scope): void {
  write(context, url, scope);
  const winner = findServerUrl({ ...context.sources, flag: undefined });
  if (winner.url === url) return;
  const note = `Here ${winner.source} comes first, and names another URL.`;
  context.terminal.err.line(oneLine(note), "yellow");
}

function write(context: Context, url: string | undefined, scope: Scope): void {
  const file = fileOf(context, scope);
  const target = existsSync(file) ? realpathSync(file) : file;
  // A user's file may be a link into their dotfiles. A repository's link could lead to a secret.
  if (scope.project && target !== file) throw new Error(`${file} is a link; edit it by hand`);
  writeJsonFile(target, { ...readSettings(file), url }, "shared");
}
