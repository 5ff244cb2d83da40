import type { RouteFixture } from "./fixture.js";

export const MCP: Readonly<Record<string, RouteFixture>> = {};
