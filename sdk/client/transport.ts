import { GestaltError } from "../errors.js";
import { errorOf } from "./api-error.js";
import { createDeadline } from "./deadline.js";

const CALL_TIMEOUT_MS = 30_000;
const PATIENT_TIMEOUT_MS = 300_000;

export const BYTES_TYPE = "application/octet-stream";

/**
 * Where the daemon is, and who is calling.
 *
 * @example
 * createClient({ url: "https://gestalt.example.com", apiKey: process.env.GESTALT_API_KEY });
 */
export interface ClientOptions {
  /** Without `/api/v1`. It may have a path, for a daemon behind a proxy. */
  url: string;
  /** Sent as a bearer token. A browser on the daemon's origin sends its cookie without it. */
  apiKey?: string;
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
}

/**
 * The last argument of every call.
 *
 * @example
 * await client.agent.turns.get(id, { timeoutMs: 2000 });
 */
export interface CallOptions {
  /** Aborting it fails the call with `canceled`. */
  signal?: AbortSignal;
  /** 30 seconds unless given; 5 minutes for `plugins.invoke`, and for work on a sandbox. */
  timeoutMs?: number;
}

/**
 * One page of a list.
 *
 * @example
 * const first = await client.agent.sessions.list();
 * if (first.cursor) await client.agent.sessions.list({ cursor: first.cursor });
 */
export interface Page<Item> {
  items: Item[];
  /** Asks for the next page. The last page has none. */
  cursor?: string;
  /** There are more items than can be listed, as in a huge folder. */
  truncated?: boolean;
}

export interface ApiRequest {
  method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  /** Under `/api/v1`, and already encoded. */
  path: string;
  query?: Record<string, string | number | boolean | undefined>;
  body?: object;
  /** In place of `body`. */
  bytes?: Blob | ReadableStream<Uint8Array>;
  accept?: string;
}

export interface Transport {
  readonly server: string;
  /** Resolves with the headers; the body and the deadline are the caller's. */
  open(request: ApiRequest, signal: AbortSignal): Promise<Response>;
  /** The whole reply, whatever its status. */
  exchange(request: ApiRequest, options?: CallOptions): Promise<[Response, string]>;
  json<Body>(request: ApiRequest, options?: CallOptions): Promise<Body>;
  page<Item>(path: string, query: ApiRequest["query"], options?: CallOptions): Promise<Page<Item>>;
}

export function createTransport({ url, apiKey, fetch: send = fetch }: ClientOptions): Transport {
  const server = serverOf(url);
  // Checked here because fetch would quote a malformed header, key included, in its error.
  if (apiKey && !/^[\x21-\x7e]+$/.test(apiKey)) {
    throw new GestaltError("invalid_argument", "the API key must be printable ASCII, no spaces");
  }

  function open(request: ApiRequest, signal: AbortSignal) {
    const { method, path, query = {}, body, bytes, accept } = request;
    const target = new URL(`${server}/api/v1${path}`);
    for (const [name, value] of Object.entries(query)) {
      if (value !== undefined) target.searchParams.set(name, String(value));
    }
    const headers = {
      accept: accept ?? "application/json",
      ...(body && { "content-type": "application/json" }),
      ...(bytes && { "content-type": BYTES_TYPE }),
      ...(apiKey && { authorization: `Bearer ${apiKey}` }),
    };
    // A 3xx may be an operation's own status, and its target must not get the request.
    const init: RequestInit = { method, headers, signal, redirect: "manual" };
    if (body) init.body = encode(body);
    // Unless it has no window and cannot be redirected, fetch keeps a copy of all that it sends.
    if (bytes)
      Object.assign(init, { body: bytes, duplex: "half", redirect: "error", window: null });
    return send(target.href, init);
  }

  async function exchange(request: ApiRequest, options: CallOptions = {}) {
    const deadline = createDeadline(server, options.signal);
    try {
      return await deadline.within<[Response, string]>(
        options.timeoutMs ?? CALL_TIMEOUT_MS,
        async () => {
          const response = await open(request, deadline.signal);
          return [response, await response.text()];
        },
      );
    } finally {
      deadline.close();
    }
  }

  return {
    server,
    open,
    exchange,
    json: async (request, options) => decode(server, ...(await exchange(request, options))),
    async page<Item>(path: string, query: ApiRequest["query"], options?: CallOptions) {
      const [response, text] = await exchange({ method: "GET", path, query }, options);
      const items = decode<Item[]>(server, response, text);
      if (!Array.isArray(items)) throw notGestalt(server, "a list");
      const cursor = nextCursor(response.headers.get("link") ?? "");
      const truncated = response.headers.has("x-truncated");
      return { items, ...(cursor && { cursor }), ...(truncated && { truncated }) };
    },
  };
}

/** The options of a call that may have to wait for a machine to start, or a command to end. */
export function patient({ signal, timeoutMs = PATIENT_TIMEOUT_MS }: CallOptions = {}) {
  return { signal, timeoutMs };
}

export function decode<Body>(server: string, response: Response, text: string): Body {
  if (!response.ok) throw errorOf(response, text);
  try {
    return JSON.parse(text);
  } catch {
    throw notGestalt(server, "JSON");
  }
}

export function notGestalt(server: string, expected: string): GestaltError {
  return new GestaltError("unknown", `${server} did not answer with ${expected}; is it gestaltd?`);
}

function encode(body: object): string {
  try {
    return JSON.stringify(body);
  } catch (cause) {
    throw new GestaltError("invalid_argument", "the request cannot be written as JSON", { cause });
  }
}

/** The error leaves the URL out, since it may hold a password. */
function serverOf(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || url.search) {
    throw new GestaltError(
      "invalid_argument",
      "the URL must look like http://localhost:8080, with no user, password or query",
    );
  }
  return url.origin + url.pathname.replace(/\/+$/, "");
}

/** Only the cursor is taken from the link, so a reply cannot send the credential elsewhere. */
function nextCursor(link: string): string | null {
  const query = /<[^>?]*\?([^>]*)>[^,<]*;\s*rel="?next\b/.exec(link)?.[1];
  return new URLSearchParams(query).get("cursor");
}
