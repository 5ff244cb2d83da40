import type { RouteFixture } from "./fixture.js";

export const RUNTIMES: Readonly<Record<string, RouteFixture>> = {};
