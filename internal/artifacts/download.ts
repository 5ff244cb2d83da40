import type { IncomingMessage, RequestOptions } from "node:http";
import type { LookupFunction } from "node:net";
import { GestaltError, messageOf } from "../../sdk/errors.js";
import { isLoopback } from "../../sdk/loopback.js";
import { errnoOf } from "../config/text-file.js";
import { VERSION } from "../config/version.js";

const MAX_REDIRECTS = 10;
const SILENCE_MS = 30_000;
const DEADLINE_MS = 15 * 60_000;

export interface Download {
  readonly url: URL;
  readonly accept: string;
  readonly maxBytes: number;
  /** The token goes only to its origin, wherever the URL or a redirect leads. */
  readonly credential: { readonly origin: string; readonly token: string } | undefined;
  readonly deadlineMs?: number | undefined;
  /** Is asked before each hop. It throws to refuse one, and gives the way to resolve its host. */
  readonly admit?: ((url: URL) => LookupFunction) | undefined;
  /** What to say when the server refuses, or knows of no such file. */
  readonly deniedAdvice: string;
  readonly onBytes?: ((received: number, total: number | undefined) => void) | undefined;
}

/** A URL without its query, which may hold a signature. */
export function publicUrl(url: URL): string {
  return url.origin + url.pathname;
}

/**
 * Yields a body exactly as it was sent. `fetch` would not: it unzips an archive that a server
 * labels with Content-Encoding, and the digest then differs.
 */
export async function* download(request: Download): AsyncGenerator<Buffer> {
  const { url, maxBytes, onBytes, deadlineMs = DEADLINE_MS } = request;
  const deadline = AbortSignal.timeout(deadlineMs);
  let response: IncomingMessage | undefined;
  try {
    response = await follow(request, deadline);
    const total = Number(response.headers["content-length"]) || undefined;
    let received = 0;
    for await (const chunk of response) {
      received += chunk.length;
      if (Math.max(received, total ?? 0) > maxBytes) {
        throw new Error(`it is larger than ${maxBytes / 2 ** 20} MiB`);
      }
      onBytes?.(received, total);
      yield chunk;
    }
  } catch (error) {
    const cause = deadline.aborted ? `it took over ${deadlineMs / 60_000} minutes` : why(error);
    throw new GestaltError("unavailable", `cannot fetch ${publicUrl(url)}: ${cause}`);
  } finally {
    response?.destroy();
  }
}

export async function downloadBytes(request: Download): Promise<Buffer> {
  const chunks: Buffer[] = [];
  for await (const chunk of download(request)) chunks.push(chunk);
  return Buffer.concat(chunks);
}

export async function downloadText(request: Download): Promise<string> {
  return new TextDecoder().decode(await downloadBytes(request));
}

async function follow(request: Download, signal: AbortSignal): Promise<IncomingMessage> {
  const { accept, credential, admit, deniedAdvice } = request;
  let { url } = request;
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    const token = url.origin === credential?.origin ? credential.token : undefined;
    if (token && url.protocol === "http:" && !isLoopback(url)) {
      throw new Error("a token is sent only over https");
    }
    const headers = {
      accept,
      "user-agent": `gestaltd/${VERSION}`,
      ...(token && { authorization: `Bearer ${token}` }),
    };
    const response = await get(url, { headers, signal, lookup: admit?.(url) });
    const { statusCode = 0 } = response;
    if (statusCode === 200) return response;
    response.destroy();
    const { location } = response.headers;
    if (![301, 302, 303, 307, 308].includes(statusCode) || !location) {
      throw new Error(`${url.host} answered ${statusCode}${advice(response, deniedAdvice)}`);
    }
    const next = URL.parse(location, url.href);
    if (!next || (next.protocol !== "https:" && next.protocol !== url.protocol)) {
      throw new Error("it redirects to an address that is not https");
    }
    url = next;
  }
  throw new Error(`it redirects more than ${MAX_REDIRECTS} times`);
}

async function get(url: URL, options: RequestOptions) {
  const client = url.protocol === "https:" ? await import("node:https") : await import("node:http");
  return new Promise<IncomingMessage>((resolve, reject) => {
    let response: IncomingMessage | undefined;
    const request = client.get(url, { ...options, agent: false, timeout: SILENCE_MS });
    request.on("error", reject);
    request.on("response", (answer) => {
      response = answer;
      resolve(answer);
    });
    request.on("timeout", () =>
      (response ?? request).destroy(new Error(`${url.host} was silent for ${SILENCE_MS / 1000} s`)),
    );
  });
}

function advice({ statusCode = 0, headers }: IncomingMessage, ifDenied: string): string {
  if (statusCode === 429 || headers["x-ratelimit-remaining"] === "0") {
    return "; its rate limit is reached";
  }
  return [401, 403, 404].includes(statusCode) ? `; ${ifDenied}` : "";
}

function why(error: unknown): string {
  if (errnoOf(error) === "ECONNRESET") return "the connection was cut";
  // The failure to reach a host with several addresses has a code, but no message.
  return messageOf(error) || (errnoOf(error) ?? "the connection failed");
}
