import { once } from "node:events";
import { createServer, type IncomingMessage, request, type ServerResponse } from "node:http";
import { type AddressInfo, connect, type Socket } from "node:net";
import { pipeline } from "node:stream";

interface Upstream {
  /** On 127.0.0.1, and empty until it has started. */
  readonly url: string;
}

/** Sends each HTTP request to the next upstream that accepts a connection. Nothing is sticky. */
export class Balancer {
  url = "";
  readonly #upstreams: readonly Upstream[];
  readonly #withdrawn = new Set<Upstream>();
  readonly #sockets = new Map<Socket, Upstream>();
  readonly #server = createServer((incoming, reply) => void this.#forward(incoming, reply));
  #next = 0;

  constructor(upstreams: readonly Upstream[]) {
    this.#upstreams = upstreams;
  }

  async start(): Promise<void> {
    await once(this.#server.listen(0, "127.0.0.1"), "listening");
    this.url = `http://127.0.0.1:${(this.#server.address() as AddressInfo).port}`;
  }

  /** As after failed probes: it gets no more requests, and its open ones are cut. */
  withdraw(upstream: Upstream): void {
    this.#withdrawn.add(upstream);
    for (const [socket, to] of this.#sockets) if (to === upstream) socket.destroy();
  }

  restore(upstream: Upstream): void {
    this.#withdrawn.delete(upstream);
  }

  close(): void {
    this.#server.close();
    this.#server.closeAllConnections();
  }

  async #forward(incoming: IncomingMessage, reply: ServerResponse): Promise<void> {
    const socket = await this.#connect();
    if (!socket) return void reply.writeHead(503).end("no replica is up");
    if (reply.destroyed) return void socket.destroy();
    reply.once("close", () => socket.destroy());
    const { method, url: path, headers } = incoming;
    const outgoing = request({ method, path, headers, createConnection: () => socket });
    outgoing.on("error", () => reply.destroy());
    outgoing.once("response", (answer) => {
      reply.writeHead(answer.statusCode ?? 502, answer.headers).flushHeaders();
      pipeline(answer, reply, () => {});
    });
    incoming.pipe(outgoing);
  }

  async #connect(): Promise<Socket | undefined> {
    const first = this.#next++ % this.#upstreams.length;
    for (const upstream of [...this.#upstreams.slice(first), ...this.#upstreams.slice(0, first)]) {
      if (!upstream.url || this.#withdrawn.has(upstream)) continue;
      const socket = connect(Number(new URL(upstream.url).port), "127.0.0.1").setNoDelay();
      const isOpen = await once(socket, "connect").catch(() => false);
      if (!isOpen) continue;
      this.#sockets.set(socket, upstream);
      return socket.once("close", () => this.#sockets.delete(socket));
    }
    return undefined;
  }
}
