import { hash, timingSafeEqual } from "node:crypto";
import { GestaltError, httpStatusOf } from "../../sdk/errors.js";
import type { GatewayExchange } from "../host/egress/rule.js";
import type { Log } from "../telemetry/index.js";
import { forwardToModel, presents } from "./model-relay.js";
import type { TurnTools, Workspace } from "./workspace.js";

/** Answers one POST to /mcp. */
export type ServeMcp = (exchange: GatewayExchange, turn: TurnTools) => Promise<void>;

export interface GatewayParts {
  /** Those that are open in the sandbox that the request came from. */
  readonly workspaces: readonly Workspace[];
  readonly serveMcp: ServeMcp;
  readonly log: Log;
}

const digestOf = (text: string) => hash("sha256", text, "buffer");

/** All that a sandbox can reach of the daemon: its turn's tools, and its model APIs. */
export async function serveGateway(exchange: GatewayExchange, parts: GatewayParts): Promise<void> {
  const { response } = exchange;
  try {
    await route(exchange, parts);
  } catch (thrown) {
    if (response.headersSent || response.destroyed) return void response.destroy();
    const isOurs = thrown instanceof GestaltError;
    if (!isOurs) parts.log.error({ err: thrown }, "a request from a workspace failed");
    const { code, message } = isOurs ? thrown : new GestaltError("internal", "the daemon failed");
    // In this shape, the clients of model APIs show the message.
    const body = JSON.stringify({ error: { type: code, message: `gestaltd: ${message}` } });
    response.writeHead(httpStatusOf(code), { "content-type": "application/json" }).end(body);
  }
}

async function route(exchange: GatewayExchange, { workspaces, serveMcp }: GatewayParts) {
  const { request, response } = exchange;
  const { url = "" } = request;
  if (/^\/mcp\/?(\?|$)/.test(url)) {
    const given = digestOf(request.headers.authorization?.replace(/^bearer +/i, "") ?? "");
    const workspace = workspaces.find(({ mcpToken }) => timingSafeEqual(given, digestOf(mcpToken)));
    if (!workspace) throw new GestaltError("unauthenticated", "this needs the workspace's token");
    if (request.method === "POST") return serveMcp(exchange, await workspace.turn());
    // There is no session to listen to or to end.
    return void response.writeHead(405, { allow: "POST" }).end();
  }
  const [, name, rest = ""] = /^\/models\/([^/?]+)(.*)$/.exec(url) ?? [];
  if (name === undefined) throw new GestaltError("not_found", "there is nothing at this path");
  for (const workspace of workspaces) {
    const api = workspace.parts.modelApis.get(name);
    if (!api || !presents(request, api.standIn)) continue;
    const { caller, signal } = await workspace.turn();
    const key = await workspace.secret(caller, api.key);
    if (key) return forwardToModel(exchange, { api, key: key.trim(), rest, signal });
    throw new GestaltError("permission_denied", `you no longer have a key for "${name}"`);
  }
  throw new GestaltError("unauthenticated", "this needs the key that the workspace was given");
}
