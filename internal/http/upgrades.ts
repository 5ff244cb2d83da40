import { type IncomingMessage, type Server, ServerResponse } from "node:http";
import { Socket } from "node:net";

export const isWebSocket = ({ method, headers }: IncomingMessage) =>
  method === "GET" && headers.upgrade?.toLowerCase() === "websocket";

/** The reply to a request whose socket Node has let go of, so that another protocol may take it. */
export class UpgradeResponse extends ServerResponse {}

/**
 * Gives `serve` the requests to upgrade that `wanted` chooses, each with a response on its socket. Node
 * hands over all or none, so the others are read again as plain requests: some clients offer h2c with each.
 */
export function takeUpgrades(
  server: Server,
  wanted: (request: IncomingMessage) => boolean,
  serve: (request: IncomingMessage, response: ServerResponse) => void,
): void {
  server.on("upgrade", (request, socket, early) => {
    if (!(socket instanceof Socket)) return socket.destroy();
    if (!wanted(request)) {
      socket.unshift(Buffer.concat([headWithoutUpgrade(request), early]));
      return server.emit("connection", socket);
    }
    socket.on("error", () => {}).unshift(early);
    const response = new UpgradeResponse(request);
    try {
      response.assignSocket(socket);
    } catch {
      // It was pipelined behind a request that is still being answered.
      return socket.destroy();
    }
    response.shouldKeepAlive = false;
    response.once("finish", () => socket.destroySoon());
    socket.on("drain", () => response.emit("drain"));
    return serve(request, response);
  });
}

function headWithoutUpgrade({ method, url, httpVersion, rawHeaders }: IncomingMessage): Buffer {
  const lines = rawHeaders.flatMap((name, at) =>
    at % 2 === 1 || name.toLowerCase() === "upgrade" ? [] : `${name}: ${rawHeaders[at + 1]}\r\n`,
  );
  return Buffer.from(`${method} ${url} HTTP/${httpVersion}\r\n${lines.join("")}\r\n`, "latin1");
}
