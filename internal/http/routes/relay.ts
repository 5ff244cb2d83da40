import type { IncomingMessage } from "node:http";
import type { WebSocket, WebSocketServer } from "ws";
import { GestaltError } from "../../../sdk/errors.js";
import type { Relays } from "../../sandboxes/relay/index.js";
import {
  MACHINE_NAME,
  PROVIDER_HEADER,
  RELAY_PATH,
  SOCKET_OPTIONS,
  SUBPROTOCOL,
} from "../../sandboxes/relay/protocol.js";
import type { Gate } from "../gate.js";
import { type Route, route } from "../route.js";
import { UpgradeResponse } from "../upgrades.js";

const query = {
  type: "object",
  additionalProperties: false,
  required: ["machine", "instance"],
  properties: {
    machine: { type: "string", pattern: MACHINE_NAME, description: "The machine's name." },
    instance: {
      type: "string",
      pattern: "^[0-9a-f]{32}$",
      description: "Random, and the same each time that this machine connects.",
    },
    provider: { type: "string", description: "The runtime, if several have source: relay." },
  },
} as const;

const refused = (why: string) => new GestaltError("invalid_argument", why);

export function relayRoute(relays: Relays, gate: Pick<Gate, "confirm">): Route {
  return route(
    {
      method: "GET",
      path: RELAY_PATH,
      id: "connectRelay",
      access: "subject",
      summary: "Connect a machine of your own over a WebSocket, as gestalt relay does",
      query,
      status: 101,
      replies: {},
    },
    async (input) => {
      const { caller, request, reply } = input;
      if (!(reply.raw instanceof UpgradeResponse))
        throw refused("this route takes a WebSocket; a proxy must pass the Upgrade header on");
      const offered = request.headers["sec-websocket-protocol"]?.split(/ *, */) ?? [];
      if (!offered.includes(SUBPROTOCOL))
        throw refused(`this daemon speaks only the subprotocol ${SUBPROTOCOL}`);
      const { WebSocketServer } = await import("ws");
      const options = { ...SOCKET_OPTIONS, noServer: true, handleProtocols: () => SUBPROTOCOL };
      await relays.accept(caller, {
        ...input.query,
        socket: request.raw.socket,
        confirm: () => gate.confirm(input),
        upgrade(backend) {
          const webSocket = upgrade(new WebSocketServer(options), request.raw, backend);
          // This is never sent, and tells the request's metrics and span how it was answered.
          reply.hijack().raw.writeHead(101);
          return webSocket;
        },
      });
      return reply;
    },
  );
}

/** With no `verifyClient`, the server answers before it returns. */
function upgrade(server: WebSocketServer, request: IncomingMessage, backend: string): WebSocket {
  let opened: WebSocket | undefined;
  let fault = "the connection has closed";
  server.on("headers", (lines) => lines.push(`${PROVIDER_HEADER}: ${backend}`));
  server.on("wsClientError", ({ message }) => {
    fault = message;
  });
  server.handleUpgrade(request, request.socket, Buffer.alloc(0), (webSocket) => {
    opened = webSocket;
  });
  if (opened) return opened;
  throw refused(`the WebSocket's handshake failed: ${fault}`);
}
