import { invalid, redirected, type Service, unreachable } from "./remote.js";

const MAX_REPLY_BYTES = 4 * 1024 * 1024;

export interface Reply {
  readonly status: number;
  /** Undefined if it is not JSON. */
  readonly body: unknown;
}

/** One request, not repeated. A redirect is not followed, since the credentials would go with it. */
export async function exchange(
  service: Service,
  url: URL,
  init: RequestInit & { readonly signal: AbortSignal },
): Promise<Reply> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  let status: number;
  try {
    const response = await fetch(url, { ...init, redirect: "manual" });
    status = response.status;
    for await (const chunk of response.body ?? []) {
      size += chunk.length;
      if (size > MAX_REPLY_BYTES) break;
      chunks.push(chunk);
    }
  } catch (thrown) {
    throw unreachable(service, `took no connection, or broke it: ${causeOf(thrown)}`);
  }
  if (size > MAX_REPLY_BYTES) throw invalid(`${service.label} answered with over 4 MiB`);
  if (status >= 300 && status < 400) throw redirected(service);
  try {
    return { status, body: JSON.parse(Buffer.concat(chunks).toString()) };
  } catch {
    return { status, body: undefined };
  }
}

/** What a reply's JSON has at a path, if anything. */
export function fieldOf(body: unknown, ...path: string[]): unknown {
  const step = (at: unknown, key: string): unknown =>
    typeof at === "object" && at !== null ? Reflect.get(at, key) : undefined;
  return path.reduce(step, body);
}

/** Only the network's error is told: fetch's own can quote a header. */
function causeOf(thrown: unknown): string {
  const cause = fieldOf(thrown, "cause");
  return String(fieldOf(cause, "message") || fieldOf(cause, "code") || fieldOf(thrown, "name"));
}
