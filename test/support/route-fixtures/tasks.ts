import type { RouteFixture } from "./fixture.js";

export const TASKS: Readonly<Record<string, RouteFixture>> = {};
