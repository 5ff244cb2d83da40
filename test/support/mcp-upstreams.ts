import { randomUUID } from "node:crypto";
import { toNodeHandler } from "@modelcontextprotocol/node";
import { Server as OlderServer } from "@modelcontextprotocol/sdk/server/index.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import { CallToolRequestSchema, ListToolsRequestSchema } from "@modelcontextprotocol/sdk/types.js";
import { createMcpHandler, Server } from "@modelcontextprotocol/server";
import { serveJson } from "./surface-rig.js";

const INFO = { name: "upstream", version: "1.0.0" };
const OFFERS = { capabilities: { tools: {} } };
const inputSchema = { type: "object" };

export const RICH_RESULT = {
  content: [
    { type: "text", text: "é\n😀", annotations: { priority: 0.5 } },
    { type: "image", data: "AAEC", mimeType: "image/png" },
    { type: "audio", data: "AwQF", mimeType: "audio/wav" },
    { type: "resource", resource: { uri: "demo://a", blob: "BgcI" } },
    { type: "resource_link", uri: "demo://b", name: "b" },
  ],
  structuredContent: { count: 1 },
  _meta: { "example.com/trace": "t" },
};

export const TOOLS = [
  {
    name: "rich",
    title: "Rich",
    description: "Gives one of each.",
    inputSchema,
    outputSchema: { type: "object", properties: { count: { type: "integer" } } },
    annotations: { readOnlyHint: true, openWorldHint: false },
  },
  {
    name: "write a/note é",
    inputSchema: {
      type: "object",
      properties: { area: { type: "string", "x-mcp-header": "Area" } },
    },
  },
  ...["write", "fail", "refuse", "hang"].map((name) => ({ name, inputSchema })),
];

/** Two tools to a page. */
function list({ params }) {
  const at = Number(params?.cursor ?? 0);
  return {
    tools: TOOLS.slice(at, at + 2),
    ...(at + 2 < TOOLS.length && { nextCursor: `${at + 2}` }),
  };
}

function call({ params }) {
  if (params.name === "rich") return RICH_RESULT;
  if (params.name === "hang") return new Promise(() => {});
  if (params.name === "refuse") throw Object.assign(new Error("no such area"), { code: -32602 });
  const content = [{ type: "text", text: JSON.stringify([params.name, params.arguments]) }];
  return params.name === "fail" ? { content, isError: true } : { content };
}

/** A server that speaks only the 2026-07-28 protocol. */
export function serveMcp2026() {
  const create = () => {
    const server = new Server(INFO, OFFERS);
    server.setRequestHandler("tools/list", list);
    server.setRequestHandler("tools/call", call);
    return server;
  };
  return serveJson(toNodeHandler(createMcpHandler(create, { legacy: "reject" })));
}

/** A server of the 2025 protocol, with sessions and event streams. */
export async function serveMcp2025() {
  const sessions = new Map<unknown, StreamableHTTPServerTransport>();
  const served = await serveJson(async (request, response, body) => {
    const id = request.headers["mcp-session-id"];
    let transport = sessions.get(id);
    if (id && !transport) return response.writeHead(404).end();
    if (!transport) {
      transport = new StreamableHTTPServerTransport({
        sessionIdGenerator: randomUUID,
        onsessioninitialized: (made) => void sessions.set(made, transport),
        onsessionclosed: (ended) => void sessions.delete(ended),
      });
      const server = new OlderServer(INFO, OFFERS);
      server.setRequestHandler(ListToolsRequestSchema, list);
      server.setRequestHandler(CallToolRequestSchema, call);
      await server.connect(transport);
    }
    await transport.handleRequest(request, response, body);
  });
  return Object.assign(served, { sessions });
}
