import type { RouteFixture } from "./fixture.js";

export const MCP: Readonly<Record<string, RouteFixture>> = {
  mcp: {
    for: "subjects",
    narrowed: 200,
    call: () => ({ body: { jsonrpc: "2.0", id: 1, method: "tools/list" } }),
  },
};
