import type { McpSurface } from "../../artifacts/index.js";
import type { Spawn } from "../../host/index.js";
import type { Catalog } from "../plugin.js";
import type { Discovery, Surface, SurfaceContext } from "../surface.js";
import type { RemoteTools } from "./remote-tools.js";

/** Nothing is loaded, started or sent until someone asks for its tools. */
export function mcpSurface(own: McpSurface, context: SurfaceContext, spawn: Spawn): Surface {
  warnOfUnusedCredential(own, context);
  const declared: Catalog = new Map();
  let loaded: Promise<RemoteTools> | undefined;
  const tools = () => {
    loaded ??= import("./remote-tools.js").then((all) => new all.RemoteTools(own, context, spawn));
    return loaded;
  };
  const discovery: Discovery = {
    connection: own.connection,
    discover: async (request) => (await tools()).discover(request),
  };
  return {
    catalog: () => declared,
    discovery: () => discovery,
    execute: async (execution) => (await tools()).call(execution),
    close: async () => (await loaded)?.close(),
  };
}

function warnOfUnusedCredential(own: McpSurface, { name, spec, log }: SurfaceContext): void {
  const connection = spec.connections.get(own.connection ?? spec.defaultConnection ?? "");
  if ("url" in own || !connection || connection.mode === "none") return;
  if (Object.values(own.env).some((value) => /\{[\w.-]+\}/.test(value))) return;
  log.warn(
    { provider: name, kind: "plugin" },
    `the credential of connection "${connection.name}" does not reach the MCP server of plugin "${name}"; put {token} in a value of surfaces.mcp.env`,
  );
}
