import { EventStreams } from "./event-stream.js";
import { Gate } from "./gate.js";
import { type Listeners, openListeners } from "./management-listener.js";
import { PortDoor } from "./ports/door.js";
import type { Services } from "./routes/services.js";
import { routeTable } from "./routes/table.js";

export interface HttpDependencies extends Services {
  /** API requests that come early wait for this. */
  readonly started: Promise<void>;
}

/** Closing it also ends the event streams, and the connections to sandboxes' ports. */
export async function serveHttp(dependencies: HttpDependencies): Promise<Listeners> {
  const { telemetry, identity, access } = dependencies;
  const gate = new Gate(identity, telemetry.audit, access.isAdministrator);
  const streams = new EventStreams(telemetry.log, gate);
  let opened: Listeners | undefined;
  const routes = routeTable(dependencies, streams, gate, () => opened);
  const ports = new PortDoor(dependencies);
  const listener = await openListeners(routes, { ...dependencies, gate, ports });
  opened = listener;
  return {
    ...listener,
    close(timeoutMs) {
      streams.close();
      ports.close();
      return listener.close(timeoutMs);
    },
  };
}
