import type { JsonObject, JsonValue } from "gestaltd/client";

export const TOKEN_VARIABLE = "GESTALT_API_KEY";
const AUTHORIZATION = `"Authorization: Bearer $${TOKEN_VARIABLE}"`;
/** A terminal acts on these when they are pasted, or cannot carry them. */
const UNPASTABLE = /[\p{Cc}\p{Surrogate}]/gu;

export interface Daemon {
  readonly url: string;
  readonly hasLogin: boolean;
}

export interface Call {
  readonly plugin: string;
  readonly operation: string;
  readonly input: JsonObject;
  readonly connection?: string;
  readonly instance?: string;
}

/** One word of a POSIX shell. */
const quote = (word: string) =>
  /^[\w./:@-][\w./:@=,-]*$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;

const jsonOf = (value: JsonValue) =>
  JSON.stringify(value).replace(
    UNPASTABLE,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );

const isPastable = (text: string) => text.search(UNPASTABLE) < 0;
const lines = (parts: readonly (string | false | undefined)[]) =>
  parts.filter(Boolean).join(" \\\n  ");

export function curlCommand({ url, hasLogin }: Daemon, call: Call): string {
  const path = [call.plugin, call.operation].map(encodeURIComponent).join("/");
  const target = new URL(`${url}/api/v1/${path}`);
  if (call.connection) target.searchParams.set("_connection", call.connection);
  if (call.instance) target.searchParams.set("_instance", call.instance);
  return lines([
    `curl ${quote(target.href)}`,
    hasLogin && `-H ${AUTHORIZATION}`,
    "-H 'Content-Type: application/json'",
    `--data-raw ${quote(jsonOf(call.input))}`,
  ]);
}

export function cliCommand({ url }: Daemon, call: Call): string {
  const { plugin, operation, input, connection, instance } = call;
  const fields = Object.entries(input);
  const fitsFlags = fields.every(([key]) => /^[^=]*[^=:]$/.test(key) && isPastable(key));
  const params = fields.map(([key, value]) =>
    typeof value === "string" && isPastable(value) ? `${key}=${value}` : `${key}:=${jsonOf(value)}`,
  );
  const readsAsFlag = operation.startsWith("-");
  return lines([
    !fitsFlags && `printf %s ${quote(jsonOf(input))} |`,
    `gestalt plugin invoke ${quote(plugin)}${readsAsFlag ? "" : ` ${quote(operation)}`}`,
    `--url ${quote(url)}`,
    connection && `--connection ${quote(connection)}`,
    instance && `--instance ${quote(instance)}`,
    ...(fitsFlags ? params.map((param) => `-p ${quote(param)}`) : ["--input-file -"]),
    readsAsFlag && `-- ${quote(operation)}`,
  ]);
}

export const mcpCommand = ({ url, hasLogin }: Daemon): string =>
  lines([
    `claude mcp add --transport http gestalt ${quote(`${url}/mcp`)}`,
    hasLogin && `--header ${AUTHORIZATION}`,
  ]);

export function mcpConfig({ url, hasLogin }: Daemon): JsonObject {
  const headers = { Authorization: "Bearer YOUR_API_TOKEN" };
  const gestalt = { type: "http", url: `${url}/mcp`, ...(hasLogin && { headers }) };
  return { mcpServers: { gestalt } };
}
