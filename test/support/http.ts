import { once } from "node:events";
import { request } from "node:http";
import { text as readText } from "node:stream/consumers";

interface Sent {
  method?: string;
  headers?: Record<string, string>;
  /** Text and bytes go as they are; anything else goes as JSON. */
  body?: unknown;
}

/** One raw request. Unlike fetch, it may set any header. */
export async function send(
  { url }: { url: string },
  path: string,
  { method, headers, body }: Sent = {},
) {
  const raw = body === undefined || typeof body === "string" || body instanceof Uint8Array;
  const sending = request(url + path, {
    method: method ?? (body === undefined ? "GET" : "POST"),
    headers: { ...(body !== undefined && { "content-type": "application/json" }), ...headers },
    agent: false,
  });
  // The server may answer, and hang up, before a body that is too large has been sent.
  sending.on("error", () => {});
  const [response] = await once(sending.end(raw ? body : JSON.stringify(body)), "response");
  const text = await readText(response);
  const json = /json/.test(response.headers["content-type"] ?? "") ? JSON.parse(text) : undefined;
  return { status: response.statusCode, headers: response.headers, text, json };
}

export const bearer = (token: string) => ({ authorization: `Bearer ${token}` });

/** Sends requests under `/api/v1` that all have these headers. */
export const apiOf =
  (daemon: { url: string }, headers: Record<string, string> = {}) =>
  (path: string, sent: Sent = {}) =>
    send(daemon, `/api/v1${path}`, { ...sent, headers: { ...headers, ...sent.headers } });
