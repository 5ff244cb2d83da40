import { Client, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import { Client as OlderClient } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport as OlderTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { createMcpHandler, Server } from "@modelcontextprotocol/server";
import { onTestFinished } from "vitest";
import { bearer } from "./http.js";
import type { Recorded, Responder } from "./upstream-server.js";

const INFO = { name: "test", version: "1.0.0" };

const newer = (mode) => (url: URL, options: object) => ({
  client: new Client(INFO, { versionNegotiation: { mode } }),
  transport: new StreamableHTTPClientTransport(url, options),
});

const CLIENTS = {
  "client 2 on 2026-07-28": newer({ pin: "2026-07-28" }),
  "client 2 on 2025-11-25": newer("legacy"),
  "sdk 1": (url: URL, options: object) => ({
    client: new OlderClient(INFO),
    transport: new OlderTransport(url, options),
  }),
};

export const CLIENT_KINDS = Object.keys(CLIENTS);

/** An official client for the current test, connected to `url`. */
export async function mcpClient(url: string, token: string, kind = CLIENT_KINDS[0]) {
  const { client, transport } = CLIENTS[kind](new URL(url), {
    requestInit: { headers: bearer(token) },
  });
  await client.connect(transport);
  onTestFinished(() => client.close());
  const tools = async () => {
    const all = [];
    let cursor: string | undefined;
    do {
      const page = await client.listTools(cursor ? { cursor } : undefined, { cacheMode: "bypass" });
      all.push(...page.tools);
      cursor = page.nextCursor;
    } while (cursor);
    return all;
  };
  return {
    client,
    tools,
    names: async () => (await tools()).map(({ name }) => name),
    call: (name: string, input?: object) => client.callTool({ name, arguments: input }),
  };
}

type Tools = Record<string, { run(input: object): object } & Record<string, unknown>>;

/** Makes an `UpstreamServer` an MCP server, whose tools may depend on the request. */
export const offering =
  (toolsFor: (request: Recorded) => Tools): Responder =>
  async (request) => {
    const tools = toolsFor(request);
    const handler = createMcpHandler(() => {
      const server = new Server(INFO, { capabilities: { tools: {} } });
      server.setRequestHandler("tools/list", () => ({
        tools: Object.entries(tools).map(([name, { run: _run, ...definition }]) => ({
          ...{ name, inputSchema: { type: "object" } },
          ...definition,
        })),
      }));
      server.setRequestHandler("tools/call", ({ params }) =>
        tools[params.name].run(params.arguments),
      );
      return server;
    });
    const { method, headers, json: parsedBody } = request;
    const response = await handler.fetch(new Request("http://localhost/", { method, headers }), {
      parsedBody,
    });
    const { status } = response;
    return { status, headers: Object.fromEntries(response.headers), body: await response.text() };
  };
