import type { RouteFixture } from "./fixture.js";

export const OAUTH: Readonly<Record<string, RouteFixture>> = {};
