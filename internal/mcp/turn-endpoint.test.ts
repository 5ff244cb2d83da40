import { once } from "node:events";
import { createServer } from "node:http";
import pino from "pino";
import { expect, onTestFinished, test } from "vitest";
import { CLIENT_KINDS, mcpClient } from "../../test/support/mcp-door.js";
import { SchemaChecker } from "../broker/index.js";
import { LOCAL_USER } from "../identity/caller.js";
import { turnEndpoint } from "./turn-endpoint.js";

test.each(CLIENT_KINDS)(
  "%s hears of progress while a call waits, and then its result",
  async (kind) => {
    const heard = new EventTarget();
    const turn = {
      caller: { subject: LOCAL_USER, requestId: "1", source: "agent", depth: 0 },
      toolNamed: async (name: string) => ({ name }),
      call: () => once(heard, "progress").then(() => ({ status: 200, content: '{"ok":true}' })),
    };
    const log = pino({ enabled: false });
    const limits = { maxBodyBytes: 4096, keepAliveMs: 200 };
    const serve = turnEndpoint({ schemas: new SchemaChecker(), log, ...limits });
    const server = createServer((request, response) => {
      if (request.method === "POST") void serve({ request, response, touch() {} }, turn);
      else response.writeHead(405).end();
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => server.close().closeAllConnections());
    const { client } = await mcpClient(
      `http://127.0.0.1:${server.address().port}/mcp`,
      "any",
      kind,
    );

    const options = { onprogress: () => heard.dispatchEvent(new Event("progress")) };
    const rest = kind === "sdk 1" ? [undefined, options] : [options];
    const result = await client.callTool({ name: "desk_write", arguments: {} }, ...rest);

    expect(result).toMatchObject({ structuredContent: { ok: true } });
  },
);
