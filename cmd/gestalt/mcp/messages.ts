import type { JsonObject, JsonValue } from "gestaltd/client";

const VERSION_KEY = "io.modelcontextprotocol/protocolVersion";
const NAMED_BY = new Map([
  ["tools/call", "name"],
  ["prompts/get", "name"],
  ["resources/read", "uri"],
]);

export type Id = string | number;

export function parse(text: string): JsonValue | undefined {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** The fields of a value, of which anything but an object has none. */
export const fieldsOf = (value: JsonValue | undefined): JsonObject =>
  typeof value === "object" && value !== null && !Array.isArray(value) ? value : {};

/** One message, or the several of a batch. */
export const messagesIn = (value: JsonValue | undefined): JsonObject[] =>
  (Array.isArray(value) ? value : [value]).map(fieldsOf);

export const isId = (id: unknown): id is Id => typeof id === "string" || typeof id === "number";

export const errorLine = (id: Id | null, code: number, message: string): string =>
  JSON.stringify({ jsonrpc: "2.0", id, error: { code, message } });

/** The 2026 protocol names its version in each message. Before it, `initialize` settles one. */
function ownVersion({ params }: JsonObject): string | undefined {
  const version = fieldsOf(fieldsOf(params)._meta)[VERSION_KEY];
  return typeof version === "string" ? version : undefined;
}

/** What HTTP repeats of a message in headers, which a client on stdio does not send. */
export function headersFor(
  message: JsonObject,
  settled: string | undefined,
): Record<string, string> {
  const version = ownVersion(message);
  const method = String(message.method);
  if (version === undefined)
    return settled && method !== "initialize" ? { "mcp-protocol-version": encoded(settled) } : {};
  const field = NAMED_BY.get(method);
  const name = field && fieldsOf(message.params)[field];
  return {
    "mcp-protocol-version": encoded(version),
    "mcp-method": encoded(method),
    ...(typeof name === "string" && { "mcp-name": encoded(name) }),
  };
}

function encoded(value: string): string {
  const isPlain = /^[!-~]([ -~]*[!-~])?$/.test(value) && !/^=\?base64\?.*\?=$/.test(value);
  return isPlain ? value : `=?base64?${Buffer.from(value).toString("base64")}?=`;
}
