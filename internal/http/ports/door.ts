import type { IncomingMessage } from "node:http";
import type { FastifyInstance, FastifyReply } from "fastify";
import { GestaltError, hasCode, messageOf } from "../../../sdk/errors.js";
import type { ServerConfig } from "../../config/types.js";
import { ProviderDownError } from "../../host/index.js";
import { ElsewhereError } from "../../sandboxes/errors.js";
import type { Sandboxes } from "../../sandboxes/index.js";
import { closeSignal, cut, discardRest, liftDeadline } from "../streamed-body.js";
import { UpgradeResponse } from "../upgrades.js";
import { PORTS_PATH, type PortAddress, portLocator } from "./address.js";
import { forward } from "./forward.js";
import { fixedHeaders, preflightHeaders } from "./headers.js";

const MAX_CONNECTIONS = 1024;
const MAX_CONNECTIONS_PER_URL = 128;
/** With no byte in either direction. */
const IDLE_MS = 600_000;

const TOKEN = /^[a-z\d]{1,63}$/;
/** All that routing, metrics, traces and errors see of a port's URL. */
const ROUTE = `${PORTS_PATH}/*`;

const unknownUrl = () =>
  new GestaltError("not_found", "this is not a port's URL, or it or its sandbox has ended");

export interface PortDoorParts {
  readonly config: ServerConfig;
  readonly sandboxes: Pick<Sandboxes, "connect">;
  readonly started: Promise<void>;
}

/** Serves the URLs of sandboxes' ports. The token is the only credential, so they pass no gate. */
export class PortDoor {
  readonly #parts: PortDoorParts;
  readonly #locate: ReturnType<typeof portLocator>;
  /** The replies that are under way, by token. */
  readonly #open = new Map<string, Set<FastifyReply>>();
  #count = 0;
  #closed = false;

  constructor(parts: PortDoorParts) {
    this.#parts = parts;
    this.#locate = portLocator(parts.config);
  }

  /** The URL to route a request by. So on a port's own origin, no route of the daemon's can match. */
  readonly routedUrl = ({ url = "", headers }: IncomingMessage): string =>
    this.#locate(url, headers.host) ? ROUTE : url;

  /** It must come before the hooks that keep other sites out: a sandbox's page is one. */
  addTo(app: FastifyInstance): void {
    // A hook, since that comes before the body is parsed, and for methods that Fastify does not know.
    app.addHook("onRequest", (request, reply, done) => {
      const address =
        request.url === ROUTE && this.#locate(request.originalUrl, request.headers.host);
      if (address) this.#serve(address, reply).catch(done);
      else done();
    });
    app.all(ROUTE, () => Promise.reject(unknownUrl()));
  }

  has(request: IncomingMessage): boolean {
    return this.routedUrl(request) === ROUTE;
  }

  close(): void {
    this.#closed = true;
    for (const replies of this.#open.values()) for (const reply of replies) cut(reply.raw);
  }

  async #serve(address: PortAddress, reply: FastifyReply): Promise<void> {
    const { token, target, prefix, shared } = address;
    const { raw: request } = reply.request;
    reply.headers(fixedHeaders(address, request.headers)).header("cache-control", "no-store");
    if (!TOKEN.test(token)) throw unknownUrl();
    if (!target.startsWith("/")) {
      if (!shared) throw new GestaltError("invalid_argument", "the request must name a path");
      // A page's relative links need the final slash.
      return void reply.redirect(`${prefix}/${target}`, 308);
    }
    const preflight = request.method === "OPTIONS" && preflightHeaders(address, request.headers);
    if (preflight) return void reply.code(204).headers(preflight).send();

    const closed = closeSignal(reply.raw);
    if (closed.aborted) return;
    this.#admit(token, reply, closed);
    try {
      await this.#parts.started;
      const tunnel = (await this.#parts.sandboxes.connect(token)).on("error", () => {});
      if (closed.aborted) return void tunnel.destroy();
      closed.addEventListener("abort", () => tunnel.destroy());
      const upgrading = reply.raw instanceof UpgradeResponse;
      await forward(tunnel, { address, request, response: reply.raw, upgrading });
      reply.hijack();
    } catch (error) {
      throw explained(error);
    }
  }

  /** Counts a connection, and bounds it by its silence, until `closed`. */
  #admit(token: string, reply: FastifyReply, closed: AbortSignal): void {
    const replies = this.#open.get(token) ?? new Set();
    if (this.#closed) throw new GestaltError("unavailable", "the daemon is stopping");
    if (replies.size >= MAX_CONNECTIONS_PER_URL) {
      const why = `this URL has ${MAX_CONNECTIONS_PER_URL} open connections, which is the most`;
      throw new GestaltError("resource_exhausted", why);
    }
    if (this.#count >= MAX_CONNECTIONS) {
      const why = `the daemon has ${MAX_CONNECTIONS} open connections to ports, which is the most`;
      throw new GestaltError("unavailable", why);
    }
    const { raw: request } = reply.request;
    const giveUp = () => cut(reply.raw);
    this.#count++;
    this.#open.set(token, replies.add(reply));
    liftDeadline(reply.raw, closed);
    request.socket.setTimeout(IDLE_MS, giveUp);
    closed.addEventListener("abort", () => {
      this.#count--;
      replies.delete(reply);
      if (replies.size === 0) this.#open.delete(token);
      request.socket.off("timeout", giveUp);
      discardRest(request);
    });
  }
}

function explained(error: unknown): GestaltError {
  if (hasCode(error, "not_found")) return unknownUrl();
  if (error instanceof ProviderDownError || error instanceof ElsewhereError) return error;
  if (error instanceof GestaltError && !hasCode(error, "unavailable", "unknown")) return error;
  // A runtime that says `unavailable` of a port is well, though a provider's error begins by blaming it.
  const reason = messageOf(error).replace(/^.*? is unavailable: /, "");
  return new GestaltError(
    "provider_failed",
    `the port did not answer: ${reason}; start a server on it, as a background command`,
  );
}
