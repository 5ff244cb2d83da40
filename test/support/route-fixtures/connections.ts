import type { RouteFixture } from "./fixture.js";

export const CONNECTIONS: Readonly<Record<string, RouteFixture>> = {};
