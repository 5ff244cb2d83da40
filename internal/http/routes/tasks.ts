import type { EventStreams } from "../event-stream.js";
import type { Route } from "../route.js";
import type { Services } from "./services.js";

export function taskRoutes(_services: Services, _streams: EventStreams): Route[] {
  return [];
}
