import type { IncomingHttpHeaders } from "node:http";
import {
  createMcpHandler,
  isLegacyRequest,
  type McpHttpHandler,
  ProtocolErrorCode,
  type Server,
  SUPPORTED_PROTOCOL_VERSIONS,
  WebStandardStreamableHTTPServerTransport,
} from "@modelcontextprotocol/server";
import { GestaltError, httpStatusOf } from "../../sdk/errors.js";
import type { JsonValue } from "../../sdk/json.js";
import { parseBody } from "../http/json-body.js";
import type { Caller } from "../identity/caller.js";
import type { Log } from "../telemetry/index.js";
import type { Mode } from "./mode.js";
import { type Shown, serverFor } from "./server.js";

/** All that the SDK reads of a request. So it is never given a credential. */
const PROTOCOL_HEADERS = ["content-type", "mcp-protocol-version", "mcp-method", "mcp-name"];

/** MCP over Streamable HTTP. It keeps nothing of a client between requests, in either protocol. */
export class Answerer {
  readonly #shown: Shown;
  readonly #servers = new WeakMap<Request, Server>();
  readonly #handler: McpHttpHandler;

  constructor(log: Log, shown: Shown) {
    this.#shown = shown;
    this.#handler = createMcpHandler(
      ({ requestInfo }) => {
        const server = requestInfo && this.#servers.get(requestInfo);
        if (server) return server;
        throw new GestaltError("internal", "an MCP request has no caller");
      },
      { onerror: (err) => log.debug({ err }, "an MCP request was refused") },
    );
  }

  /** The reply's body is whole when it resolves: no stream stays open. */
  async answer(
    caller: Caller,
    mode: Mode,
    headers: IncomingHttpHeaders,
    body: Buffer,
  ): Promise<Response> {
    const parsedBody = messageOf(body, headers["content-type"]);
    if (parsedBody instanceof Response) return parsedBody;
    const request = requestOf(headers);
    const server = serverFor(caller, mode, this.#shown);
    const version = request.headers.get("mcp-protocol-version");
    const mayBeLegacy = version === null || SUPPORTED_PROTOCOL_VERSIONS.includes(version);
    if (mayBeLegacy && (await isLegacyRequest(request, parsedBody))) {
      // The handler would serve it too, but with an event stream for each reply.
      const transport = new WebStandardStreamableHTTPServerTransport({ enableJsonResponse: true });
      await server.connect(transport);
      return transport.handleRequest(request, { parsedBody });
    }
    this.#servers.set(request, server);
    return this.#handler.fetch(request, { parsedBody });
  }
}

function messageOf(body: Buffer, contentType: string | undefined): JsonValue | Response {
  const { ParseError, InvalidRequest } = ProtocolErrorCode;
  try {
    const message = parseBody(body, contentType);
    if (message === undefined) return refusal(400, ParseError, "the body is empty");
    // A batch would be many calls that the rate limit counts as one.
    if (!Array.isArray(message)) return message;
    return refusal(400, InvalidRequest, "a batch is not accepted; send one message a request");
  } catch (error) {
    if (!(error instanceof GestaltError)) throw error;
    return refusal(httpStatusOf(error.code), ParseError, error.message);
  }
}

const refusal = (status: number, code: number, message: string) =>
  Response.json({ jsonrpc: "2.0", id: null, error: { code, message } }, { status });

function requestOf(received: IncomingHttpHeaders): Request {
  // A reply is JSON, so a client need not say that it would also take a stream.
  const headers: Record<string, string> = { accept: "application/json, text/event-stream" };
  for (const name of PROTOCOL_HEADERS) {
    const value = received[name];
    if (typeof value === "string") headers[name] = value;
  }
  return new Request("http://localhost/mcp", { method: "POST", headers });
}
