import { type IncomingMessage, type ServerResponse, request as send } from "node:http";
import type { Duplex } from "node:stream";
import { cut } from "../streamed-body.js";
import type { PortAddress } from "./address.js";
import { inboundHeaders, outboundHeaders } from "./headers.js";

const UPGRADE = { connection: "Upgrade", upgrade: "websocket" };

export interface Visit {
  readonly address: PortAddress;
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  /** Node has let go of its socket, which may become a WebSocket. */
  readonly upgrading: boolean;
}

/**
 * Sends one request down a connection to a sandbox, and its answer back. It resolves once the answer
 * has begun, and rejects only while the visitor can still be told why.
 */
export function forward(tunnel: Duplex, visit: Visit): Promise<void> {
  const { address, request, response, upgrading } = visit;
  return new Promise((resolve, reject) => {
    const fail = (error: unknown) => (response.headersSent ? cut(response) : reject(error));
    const begin = ({ statusCode = 0, headers }: IncomingMessage, more?: typeof UPGRADE) => {
      try {
        if (statusCode < 200 && !more) throw new Error(`it sent the status ${statusCode}`);
        const all = { ...outboundHeaders(address, request.headers, headers), ...more };
        response.writeHead(statusCode, all).flushHeaders();
        resolve();
      } catch (error) {
        fail(error);
      }
      return response.headersSent;
    };
    const outgoing = send({
      createConnection: () => tunnel,
      method: request.method,
      path: address.target,
      headers: { ...inboundHeaders(address, request.headers), ...(upgrading && UPGRADE) },
    });
    let answer: IncomingMessage | undefined;
    // A server may answer in full and hang up, and leave the rest of the request unread.
    outgoing.on("error", (error) => answer?.complete || fail(error));
    outgoing.once("close", () => response.headersSent || reject(new Error("it hung up")));
    outgoing.once("response", (received) => {
      answer = received.on("error", fail);
      if (begin(received)) received.pipe(response);
    });
    if (!upgrading) {
      outgoing.flushHeaders();
      request.pipe(outgoing);
      return;
    }
    outgoing.end().once("upgrade", (received, _tunnel, early) => {
      const { socket } = request;
      if (!begin(received, UPGRADE)) return;
      socket.write(early);
      socket.pipe(tunnel).pipe(socket);
      tunnel.once("end", () => socket.destroySoon()).on("error", fail);
      tunnel.once("close", () => tunnel.readableEnded || socket.destroy());
    });
  });
}
