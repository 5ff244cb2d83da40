import type { Route } from "../route.js";
import type { Services } from "./services.js";

export function repoRoutes(_services: Services): Route[] {
  return [];
}
