import type { RouteFixture } from "./fixture.js";

export const SANDBOXES: Readonly<Record<string, RouteFixture>> = {};
