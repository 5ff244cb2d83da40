import type { RouteFixture } from "./fixture.js";

export const REPOS: Readonly<Record<string, RouteFixture>> = {};
