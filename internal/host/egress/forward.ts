import { Agent, type ClientRequest, type IncomingMessage, request } from "node:http";
import type { Socket } from "node:net";
import type { Header } from "./refusal.js";
import type { Target } from "./target.js";

export const MAX_HEAD_BYTES = 32 * 1024;
/** These describe one connection, and are not passed on to the next. */
const OF_ONE_HOP =
  /^(connection|keep-alive|proxy-(connection|auth.*)|te|trailer|transfer-encoding|upgrade)$/;
const SET_BY_THE_PROXY = /^(host|content-length|expect)$/i;

/** A request, with where it goes. */
export interface Destination {
  readonly target: Target;
  /** Its Host header. */
  readonly authority: string;
  readonly path: string;
}

export const headersOf = ({ rawHeaders }: IncomingMessage): Header[] =>
  rawHeaders.flatMap((name, at): Header[] => (at % 2 ? [] : [[name, rawHeaders[at + 1] ?? ""]]));

export function endToEndHeadersOf(message: IncomingMessage): Header[] {
  const named = (message.headers.connection ?? "").toLowerCase().split(",");
  const ofThisHop = new Set(named.map((name) => name.trim()));
  return headersOf(message).filter(
    ([name]) => !OF_ONE_HOP.test(name.toLowerCase()) && !ofThisHop.has(name.toLowerCase()),
  );
}

/** One connection to a server, which a client's requests take in turn for as long as it lasts. */
export class Line {
  readonly #agent = new Agent({ keepAlive: true, maxSockets: 1 });
  readonly #target: Target;
  readonly #socket: Socket;

  constructor(target: Target, socket: Socket) {
    this.#target = target;
    this.#socket = socket;
    this.#agent.createConnection = () => socket;
    // Between requests nobody else would notice that the server has hung up.
    socket.allowHalfOpen = false;
  }

  leadsTo({ host, port, isSecure }: Target): boolean {
    const own = this.#target;
    const isOpen = this.#socket.writable && this.#socket.readable;
    return isOpen && own.host === host && own.port === port && own.isSecure === isSecure;
  }

  /**
   * Sends a request's head. Its framing is taken from what was parsed, whatever its Connection
   * header says, so that a body can never be read as a second request.
   */
  send(
    incoming: IncomingMessage,
    { authority, path }: Destination,
    upgrade?: string,
  ): ClientRequest {
    const { "content-length": length, "transfer-encoding": encoding } = incoming.headers;
    const headers = [
      ["Host", authority],
      ...endToEndHeadersOf(incoming).filter(([name]) => !SET_BY_THE_PROXY.test(name)),
    ];
    if (upgrade) headers.push(["Connection", "Upgrade"], ["Upgrade", upgrade]);
    else if (encoding) headers.push(["Transfer-Encoding", encoding]);
    else if (length) headers.push(["Content-Length", length]);
    else if (/^(POST|PUT|PATCH)$/.test(incoming.method ?? ""))
      headers.push(["Content-Length", "0"]);
    return request({
      ...{ agent: this.#agent, method: incoming.method, path },
      headers: headers.flat(),
      maxHeaderSize: MAX_HEAD_BYTES,
    });
  }

  end(): void {
    this.#socket.end();
  }

  close(): void {
    this.#socket.destroy();
  }
}
