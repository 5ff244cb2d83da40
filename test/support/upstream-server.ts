import { once } from "node:events";
import { createServer, type IncomingHttpHeaders, type ServerResponse } from "node:http";
import { buffer } from "node:stream/consumers";
import { afterAll, beforeAll, beforeEach } from "vitest";
import { type JsonValue, parseJson } from "../../sdk/json.js";

export interface Recorded {
  readonly method: string;
  /** The path and the query, as they were sent. */
  readonly url: string;
  readonly path: string;
  readonly query: URLSearchParams;
  readonly headers: IncomingHttpHeaders;
  readonly bytes: Buffer;
  readonly text: string;
  readonly json: JsonValue | undefined;
}

export interface Reply {
  readonly status?: number;
  readonly headers?: Readonly<Record<string, string>>;
  /** Text and bytes go as they are; anything else goes as JSON. */
  readonly body?: unknown;
}

/** One that gives nothing has dealt with `response` itself. */
export type Responder = (
  request: Recorded,
  response: ServerResponse,
) => Reply | undefined | Promise<Reply | undefined>;

const OK: Responder = () => ({ body: { ok: true } });

/** A loopback server that records every request, and answers with `respond`. */
export class UpstreamServer {
  url = "";
  requests: Recorded[] = [];
  respond: Responder;

  readonly #server = createServer(async (incoming, response) => {
    const { method = "", url = "", headers } = incoming;
    const bytes = await buffer(incoming);
    const text = bytes.toString();
    const [path = ""] = url.split("?");
    const query = new URLSearchParams(url.slice(path.length));
    const request = { method, url, path, query, headers, bytes, text, json: parseJson(text) };
    this.requests.push(request);
    const reply = await this.respond(request, response);
    if (!reply) return;
    const { status = 200, body } = reply;
    const isRaw = body === undefined || typeof body === "string" || body instanceof Uint8Array;
    const type = body instanceof Uint8Array ? {} : { "content-type": "application/json" };
    response.writeHead(status, { ...type, ...reply.headers });
    response.end(isRaw ? body : JSON.stringify(body));
  });

  constructor(respond = OK) {
    this.respond = respond;
  }

  /** The latest request. */
  get last(): Recorded {
    const request = this.requests.at(-1);
    if (request) return request;
    throw new Error("the upstream has had no request");
  }

  /** One reply for each request from now on, in order; the last one repeats. */
  replyWith(...replies: Reply[]): void {
    let next = 0;
    this.respond = () => replies[Math.min(next++, replies.length - 1)];
  }

  async start(): Promise<this> {
    await once(this.#server.listen(0, "127.0.0.1"), "listening");
    const address = this.#server.address();
    if (typeof address !== "object" || address === null) throw new Error("the server has no port");
    this.url = `http://127.0.0.1:${address.port}`;
    return this;
  }

  async stop(): Promise<void> {
    this.#server.closeAllConnections();
    await new Promise((resolve) => this.#server.close(resolve));
  }
}

/** One server for all the tests of a file. Each test begins with no requests, and with `respond`. */
export function sharedUpstream(respond = OK): UpstreamServer {
  const server = new UpstreamServer(respond);
  beforeAll(async () => void (await server.start()));
  beforeEach(() => {
    server.requests = [];
    server.respond = respond;
  });
  afterAll(() => server.stop());
  return server;
}
