import { GestaltError } from "gestaltd/sdk";
import { type Config, isSecure } from "./config.js";

export const TIMEOUT_SECONDS = 8;
const MAX_REPLY_BYTES = 1024 * 1024;

export function checkEndpoint(url: URL, config: Config): URL {
  if (isSecure(url, config)) return url;
  throw new GestaltError("provider_failed", `the issuer names ${url.origin}, which is not https`);
}

/**
 * The `fetch` of every request to the issuer, whose discovery document chooses the addresses. The
 * libraries give it a deadline, and follow no redirect.
 */
export function issuerFetch(config: Config) {
  return async (address: string, init: RequestInit): Promise<Response> => {
    const url = checkEndpoint(new URL(address), config);
    const down = (reason: string) =>
      new GestaltError("unavailable", `the issuer at ${url.origin} ${reason}`);
    try {
      const response = await fetch(url, init);
      const body = await readBounded(response);
      if (!body) throw down(`sent more than ${MAX_REPLY_BYTES} bytes`);
      const { status, headers } = response;
      if (status >= 500 || status === 429) throw down(`answered HTTP ${status}`);
      return new Response(body.length > 0 ? body : null, { status, headers });
    } catch (error) {
      if (error instanceof GestaltError) throw error;
      if (init.signal?.aborted) throw down(`did not answer in ${TIMEOUT_SECONDS} s`);
      throw down(`cannot be reached: ${reasonOf(error)}`);
    }
  };
}

async function readBounded({ body }: Response): Promise<Buffer<ArrayBuffer> | undefined> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of body ?? []) {
    size += chunk.length;
    if (size > MAX_REPLY_BYTES) return undefined;
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** Only a code: the message of a refused header would quote the header. */
function reasonOf(error: unknown): string {
  const cause = error instanceof Error ? error.cause : undefined;
  return cause instanceof Error && "code" in cause ? String(cause.code) : "the request failed";
}
