import { EventStreams } from "./event-stream.js";
import { Gate } from "./gate.js";
import { type Listeners, openListeners } from "./management-listener.js";
import type { Services } from "./routes/services.js";
import { routeTable } from "./routes/table.js";

export interface HttpDependencies extends Services {
  /** API requests that come early wait for this. */
  readonly started: Promise<void>;
}

/** Closing it also ends the event streams. */
export async function serveHttp(dependencies: HttpDependencies): Promise<Listeners> {
  const { telemetry, identity, access } = dependencies;
  const gate = new Gate(identity, telemetry.audit, access.isAdministrator);
  const streams = new EventStreams(telemetry.log, gate);
  const routes = routeTable(dependencies, streams);
  const listener = await openListeners(routes, { ...dependencies, gate });
  return {
    ...listener,
    close(timeoutMs) {
      streams.close();
      return listener.close(timeoutMs);
    },
  };
}
