import {
  type ClientRequest,
  createServer,
  type IncomingMessage,
  type ServerResponse,
} from "node:http";
import type { Socket } from "node:net";
import type { Duplex, Readable, Writable } from "node:stream";
import { type Destination, endToEndHeadersOf, headersOf, Line, MAX_HEAD_BYTES } from "./forward.js";
import { Gate, type GateParts } from "./gate.js";
import { type Opening, readOpening } from "./opening.js";
import { type Header, headOf, Refusal } from "./refusal.js";
import type { EgressRule } from "./rule.js";
import { hostOf, parseAbsolute, type Target, targetOf } from "./target.js";

const MAX_PIPELINED = 32;
/** Where many sites share an address, so that a tunnel must show which of them it is for. */
const WEB_PORTS = [80, 443];

export interface ConnectionParts extends GateParts {
  /** For the head of a request to arrive, from when the last was answered. */
  readonly headMs: number;
  /** With no byte in either direction. */
  readonly idleMs: number;
}

/** One client's connection to the proxy. It holds at most one connection to a server at a time. */
export class ProxyConnection {
  readonly #client: Duplex;
  readonly #gate: Gate;
  readonly #gateway: EgressRule["gateway"];
  readonly #closed = new AbortController();
  readonly #parser = createServer({ maxHeaderSize: MAX_HEAD_BYTES, keepAliveTimeout: 0 });
  readonly #headTimer: NodeJS.Timeout;
  readonly #idleTimer: NodeJS.Timeout;
  #turn: Promise<void> = Promise.resolve();
  #unanswered = 0;
  #line: Line | undefined;
  #spliced: Socket | undefined;
  /** Set once the client speaks plain HTTP inside a tunnel, where each request is checked too. */
  #tunnel: Target | undefined;

  constructor(client: Duplex, parts: ConnectionParts) {
    this.#client = client;
    this.#gate = new Gate(parts);
    this.#gateway = parts.rule.gateway;
    this.#headTimer = setTimeout(() => this.#unanswered || client.destroy(), parts.headMs);
    this.#idleTimer = setTimeout(() => client.destroy(), parts.idleMs);
    client.once("close", () => {
      clearTimeout(this.#headTimer);
      clearTimeout(this.#idleTimer);
      const server = this.#spliced;
      if (!server?.writableEnded || server.writableFinished) return this.#closed.abort();
      // The client's last bytes are still on their way.
      const abort = () => this.#closed.abort();
      server.once("finish", abort).setTimeout(parts.headMs, abort).unref();
    });
    const handOver =
      (serve: (request: IncomingMessage) => Promise<void>) =>
      (request: IncomingMessage, _client: Duplex, rest: Buffer) => {
        client.pause().unshift(rest);
        this.#inTurn(() => serve(request).catch((error) => this.#refuse(error)));
      };
    const onConnect = handOver((request) => this.#connect(request));
    const onUpgrade = handOver((request) => this.#upgrade(request));
    // A client that has ended its side still gets its replies.
    Object.assign(this.#parser, { httpAllowHalfOpen: true })
      .on("request", (request, response) => this.#inTurn(() => this.#answer(request, response)))
      .on("connect", onConnect)
      .on("upgrade", onUpgrade)
      .on("clientError", () => {
        const why = `the request is not HTTP, or its head is over ${MAX_HEAD_BYTES} bytes`;
        if (this.#unanswered > 0) client.destroy();
        else this.#refuse(new Refusal("http_request_error", why));
      });
  }

  /** Reads what the client sends from now on as requests. */
  serve(): void {
    this.#parser.emit("connection", this.#client);
    this.#client.resume();
  }

  #inTurn(work: () => Promise<void>): void {
    if (++this.#unanswered > MAX_PIPELINED) return void this.#client.destroy();
    this.#turn = this.#turn
      .then(() => (this.#client.destroyed ? undefined : work()))
      .catch(() => void this.#client.destroy())
      .then(() => {
        this.#unanswered--;
        this.#headTimer.refresh();
        this.#idleTimer.refresh();
      });
  }

  #refuse(error: unknown): void {
    const client = this.#client;
    if (!(error instanceof Refusal)) client.destroy();
    else if (client.writable) client.end(error.text, () => client.destroy());
  }

  async #answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const answered = new Promise((resolve) => response.once("close", resolve));
    if (this.#gateway && !this.#tunnel && request.url?.startsWith("/")) {
      await Promise.all([this.#gateway({ request, response, touch: this.#touch }), answered]);
      return void request.unpipe().resume();
    }
    let sent: ClientRequest | undefined;
    // A client that has left looks like one that has only ended its side, so the server decides.
    const passOnEnd = () => {
      const isLast = this.#client.readableEnded && this.#unanswered === 1;
      if (isLast && sent?.writableFinished) this.#line?.end();
    };
    this.#client.once("end", passOnEnd);
    try {
      const destination = this.#destinationOf(request);
      sent = (await this.#lineTo(destination.target)).send(request, destination);
      this.#pipe(request, sent.once("finish", passOnEnd));
      const reply = await replyTo(sent, destination.target);
      response.writeHead(reply.statusCode ?? 502, endToEndHeadersOf(reply).flat()).flushHeaders();
      this.#pipe(reply, response);
      reply.on("error", () => this.#client.destroy());
    } catch (error) {
      // A server may close a kept connection just as it is used. Clients know what to do about that.
      if (!(error instanceof Refusal) || sent?.reusedSocket) throw error;
      response.writeHead(error.status, error.headers).end(error.body);
    }
    await answered;
    this.#client.off("end", passOnEnd);
    if (sent && !sent.writableFinished) this.#line?.close();
    request.unpipe().resume();
  }

  async #upgrade(request: IncomingMessage): Promise<void> {
    const client = this.#client;
    if (request.headers.upgrade?.toLowerCase() !== "websocket") {
      // In another protocol, such as h2c, a request could name any site. It goes on as HTTP/1.1.
      const headers = headersOf(request).filter(([name]) => name.toLowerCase() !== "upgrade");
      const line = `${request.method} ${request.url} HTTP/${request.httpVersion}`;
      // As the last of its connection, since each new parser leaves listeners on the stream.
      client.unshift(Buffer.from(headOf(line, [...headers, ["Connection", "close"]]), "latin1"));
      return this.serve();
    }
    const destination = this.#destinationOf(request);
    const line = await this.#lineTo(destination.target);
    const sent = line.send(request, destination, "websocket").end();
    const reply = await replyTo(sent, destination.target, true);
    const writeHead = (headers: readonly Header[]) =>
      client.write(
        headOf(`HTTP/1.1 ${reply.statusCode} ${reply.statusMessage}`, headers),
        "latin1",
      );
    if (reply.statusCode === 101) {
      writeHead(headersOf(reply));
      reply.socket.allowHalfOpen = true;
      this.#pipe(reply.socket, client);
      return this.#splice(reply.socket);
    }
    writeHead([...endToEndHeadersOf(reply), ["Connection", "close"]]);
    this.#pipe(reply, client);
    reply.on("error", () => client.destroy());
    await this.#untilClosed(client.once("finish", () => client.destroy()));
  }

  async #connect(request: IncomingMessage): Promise<void> {
    if (this.#tunnel) throw new Refusal("http_request_error", "a tunnel cannot hold another");
    const client = this.#client;
    const target = targetOf(request.url ?? "");
    this.#line?.close();
    const server = await this.#gate.dial(target, this.#closed.signal);
    client.write("HTTP/1.1 200 Connection Established\r\n\r\n");
    // In some protocols the server speaks first.
    const hangUp = () => client.destroy();
    this.#pipe(server.on("error", hangUp), client);
    const opening = this.#gate.allowsAnyHost ? undefined : await readOpening(client);
    if (opening?.protocol === "http") {
      server.off("error", hangUp).off("data", this.#touch).unpipe(client).resume();
      this.#tunnel = target;
      this.#line = new Line(target, server);
      return this.serve();
    }
    try {
      if (opening) this.#admitOpening(opening, target);
    } catch {
      // The client no longer speaks HTTP, so there is no way to tell it why.
      return void hangUp();
    }
    return this.#splice(server);
  }

  #admitOpening(opening: Opening, { host, port }: Target): void {
    if (opening.protocol === "tls") {
      for (const name of opening.serverNames) this.#gate.admit(hostOf(name) ?? "?");
    } else if (opening.protocol === "malformed" || WEB_PORTS.includes(port)) {
      throw this.#gate.deny(host, " in a protocol that names no site");
    }
  }

  /** The Host header that goes out is always one that the rule allows. */
  #destinationOf({ url = "", headers }: IncomingMessage): Destination {
    const target = this.#tunnel;
    if (!target) return parseAbsolute(url);
    if (!url.startsWith("/"))
      throw new Refusal("http_request_error", "in a tunnel, a request names only a path");
    const authority = headers.host ?? "";
    this.#gate.admit(targetOf(authority, target.port).host);
    return { target, authority, path: url };
  }

  async #lineTo(target: Target): Promise<Line> {
    if (this.#line?.leadsTo(target)) return this.#line;
    this.#line?.close();
    this.#line = new Line(target, await this.#gate.dial(target, this.#closed.signal));
    return this.#line;
  }

  /** Joins the client to a server whose bytes already flow to it. Each direction ends by itself. */
  #splice(server: Socket): Promise<void> {
    const client = this.#client;
    this.#pipe(client, server);
    this.#spliced = server;
    server.on("error", () => client.destroy());
    return this.#untilClosed(client);
  }

  async #untilClosed(client: Duplex): Promise<void> {
    if (!client.destroyed) await new Promise((resolve) => client.once("close", resolve));
  }

  readonly #touch = () => void this.#idleTimer.refresh();

  #pipe(from: Readable, to: Writable): void {
    from.pipe(to);
    from.on("data", this.#touch);
  }
}

/** After a 101, the reply's socket has the rest of what the server sent. */
function replyTo(sent: ClientRequest, { host, port }: Target, mayUpgrade = false) {
  return new Promise<IncomingMessage>((resolve, reject) => {
    const fail = () =>
      reject(new Refusal("destination_unavailable", `${host}:${port} gave no answer in HTTP`));
    sent.on("error", fail).once("close", fail).once("response", resolve);
    if (!mayUpgrade) return;
    sent.once("upgrade", (reply, socket, rest) => {
      socket.unshift(rest);
      resolve(reply);
    });
  });
}
