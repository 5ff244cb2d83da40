import { type CallToolResult, isCallToolResult } from "@modelcontextprotocol/server";
import { isJsonObject, type JsonObject, parseJson } from "../../sdk/json.js";
import { parseBody } from "../http/json-body.js";
import type { OperationResult } from "../plugins/index.js";

const BASE64 = /^[A-Za-z0-9+/]*={0,2}$/;

const textOf = (text: string) => [{ type: "text" as const, text }];

/** The code comes first, so that a program can read it too. */
export const failed = (code: string, message: string): CallToolResult => ({
  isError: true,
  content: textOf(`${code}: ${message}`),
});

export const succeeded = (value: object): CallToolResult => ({
  content: textOf(JSON.stringify(value)),
  structuredContent: value,
});

/** An operation's result, as that of the tool `name`. */
export function toolResultOf(name: string, result: OperationResult): CallToolResult {
  const { status, body } = result;
  if (result.isToolResult) {
    const passed = parseJson(body);
    if (isCallToolResult(passed)) return passed;
    return failed("provider_failed", "the upstream server's reply is not a tool result");
  }
  const value = exactObjectOf(body);
  if (status >= 400) {
    const { type, code, detail } = value ?? {};
    const isOurs = typeof code === "string" && type === `urn:gestalt:error:${code}`;
    if (isOurs && typeof detail === "string") return failed(code, detail);
    return failed(`status ${status}`, body || "the reply has no body");
  }
  // Some model vendors refuse empty text.
  if (!value) return { content: textOf(body || `status ${status}: the reply has no body`) };
  return fileOf(name, value) ?? { content: textOf(body), structuredContent: value };
}

/** Undefined, too, for an object that parsing would change, such as one with a 64-bit id. */
function exactObjectOf(body: string): JsonObject | undefined {
  if (!/^\s*\{/.test(body)) return undefined;
  try {
    const value = parseBody(Buffer.from(body), undefined);
    return isJsonObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

function fileOf(name: string, value: JsonObject): CallToolResult | undefined {
  const { contentType, base64: data } = value;
  if (typeof contentType !== "string" || typeof data !== "string") return undefined;
  if (Object.keys(value).length > 2 || data.length % 4 !== 0 || !BASE64.test(data))
    return undefined;
  const mimeType = contentType.replace(/;.*/s, "").trim().toLowerCase();
  // Clients hand an image to the model, and models take no SVG.
  if (mimeType.startsWith("image/") && mimeType !== "image/svg+xml")
    return { content: [{ type: "image", mimeType, data }] };
  if (mimeType.startsWith("audio/")) return { content: [{ type: "audio", mimeType, data }] };
  const resource = { uri: `gestalt://results/${name}`, mimeType: contentType, blob: data };
  return { content: [{ type: "resource", resource }] };
}
