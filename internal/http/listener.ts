import type { IncomingMessage, Server } from "node:http";
import type { Socket } from "node:net";
import type { FastifyInstance, FastifyReply } from "fastify";
import { within } from "../../sdk/async/within.js";
import { GestaltError } from "../../sdk/errors.js";
import type { SchemaChecker } from "../broker/index.js";
import { type ListenerSection, portAdvice } from "../config/administration.js";
import type { ServerConfig } from "../config/types.js";
import type { Identity } from "../identity/index.js";
import type { Telemetry } from "../telemetry/index.js";
import { createApp } from "./app.js";
import { answersPreflight, browserHeaders } from "./browser-headers.js";
import { browserLogin } from "./browser-login.js";
import { type Gate, isMcp } from "./gate.js";
import { issuerOf, mcpChallenge } from "./oauth/discovery.js";
import { originGuard } from "./origin-guard.js";
import type { PortDoor } from "./ports/door.js";
import { fullPath, type Request, type Route } from "./route.js";
import type { UiDoor } from "./ui/door.js";
import { isWebSocket, takeUpgrades } from "./upgrades.js";

declare module "fastify" {
  interface FastifyInstance {
    /** The listener's own. */
    readonly gate: ListenerParts["gate"];
  }
}

const IDLE_SWEEP_MS = 20;

export interface ListenerParts {
  readonly config: ServerConfig;
  readonly telemetry: Telemetry;
  readonly schemas: SchemaChecker;
  readonly gate: Pick<Gate, "admit" | "identify">;
  readonly identity: Pick<Identity, "provider" | "logins">;
  /** Where the config describes it, for errors. `public` unless given. */
  readonly section?: ListenerSection;
  /** Says where a path is, if another listener has it. */
  readonly whereElse?: (path: string) => string | undefined;
  /** For the public listener alone. */
  readonly ports?: PortDoor | undefined;
  readonly pages?: UiDoor | undefined;
  /** Requests that come early wait for this, except probes. */
  readonly started: Promise<void>;
}

export interface Listener {
  readonly port: number;
  /** Stops listening, and lets requests finish for up to `timeoutMs`. */
  close(timeoutMs: number): Promise<void>;
}

/** Serves routes at one address. No route is reached but through the gate. */
export async function openListener(
  address: ServerConfig["public"],
  routes: readonly Route[],
  parts: ListenerParts,
): Promise<Listener> {
  const { config, telemetry, whereElse, ports, pages } = parts;
  const app = createApp(config, telemetry, { whereElse, rewriteUrl: ports?.routedUrl, pages });
  app.decorate("gate", parts.gate);
  ports?.addTo(app);
  addWebSockets(app, routes, parts);
  addBrowserPolicy(app, routes, parts);
  addRoutes(app, routes, parts);
  const silent = silentConnections(app.server);
  const port = await listen(app, address, parts);
  return {
    port,
    async close(timeoutMs) {
      for (const socket of silent()) socket.destroy();
      // A connection whose request finishes now would otherwise be kept alive.
      const sweep = setInterval(() => app.server.closeIdleConnections(), IDLE_SWEEP_MS);
      const closed = app.close();
      await within(timeoutMs, closed);
      clearInterval(sweep);
      app.server.closeAllConnections();
      await closed;
    },
  };
}

/** Node does not count a connection that has yet to send anything as idle. Browsers keep such. */
function silentConnections(server: Server): () => Socket[] {
  const open = new Set<Socket>();
  server.on("connection", (socket) => {
    if (!open.has(socket)) open.add(socket.once("close", () => open.delete(socket)));
  });
  return () => [...open].filter(({ bytesRead }) => bytesRead === 0);
}

/** A handshake is routed as any request is, so it passes the same checks. */
function addWebSockets(app: FastifyInstance, routes: readonly Route[], { ports }: ListenerParts) {
  const paths = routes.filter(({ status }) => status === 101).map(fullPath);
  const isWanted = (request: IncomingMessage) =>
    ports?.has(request) || paths.includes(request.url?.split("?", 1)[0] ?? "");
  if (!ports && paths.length === 0) return;
  takeUpgrades(
    app.server,
    (request) => isWebSocket(request) && isWanted(request),
    (request, response) => app.routing(request, response),
  );
}

function addBrowserPolicy(
  app: FastifyInstance,
  routes: readonly Route[],
  { config, section, pages }: ListenerParts,
) {
  const guard = originGuard(config, section);
  const addHeaders = browserHeaders(config);
  const probes = routes.filter(({ probe }) => probe).map(fullPath);
  app.addHook("onRequest", (request, reply, done) => {
    addHeaders(request, reply.header("x-request-id", request.id));
    const { route } = request.routeOptions.config;
    if (!probes.includes(request.url)) guard(request, route ? route.landing : pages?.has(request));
    if (!answersPreflight(request, reply)) done();
  });
}

function addRoutes(app: FastifyInstance, routes: readonly Route[], parts: ListenerParts): void {
  const { config, gate, identity, schemas } = parts;
  const challenge = mcpChallenge(issuerOf(config, browserLogin(config, identity)));
  let starting: Promise<void> | undefined = parts.started.then(() => {
    starting = undefined;
  });
  app.decorateRequest("admission", undefined);
  const add = (scope: FastifyInstance, route: Route) =>
    scope.route({
      method: route.method,
      url: fullPath(route).replace(/\{(\w+)\}/g, ":$1"),
      config: { route },
      // This comes before the body is read. With a credential that is in use, it waits for nothing.
      onRequest(request: Request, reply, done) {
        const admitted =
          starting && !route.probe
            ? starting.then(() => gate.admit(route, request))
            : gate.admit(route, request);
        if (!admitted) return done();
        const answer = isMcp(route)
          ? admitted.catch((refusal) => challenge(refusal, request, reply))
          : admitted;
        answer.then(() => done(), done);
      },
      handler(request: Request, reply: FastifyReply) {
        const caller = request.admission?.caller;
        if (caller) return route.handle({ caller, request, reply }, schemas);
        throw new GestaltError("internal", "the request did not pass the gate");
      },
    });
  for (const route of routes) if (!route.streamedBody) add(app, route);
  app.register(async (unparsed) => {
    unparsed.removeAllContentTypeParsers();
    unparsed.addContentTypeParser("*", (_request, _body, done) => done(null));
    for (const route of routes) if (route.streamedBody) add(unparsed, route);
  });
}

async function listen(
  app: FastifyInstance,
  { host, port }: ServerConfig["public"],
  { section = "public" }: ListenerParts,
): Promise<number> {
  try {
    await app.listen({ host, port });
  } catch (error) {
    const code = error instanceof Error && "code" in error ? error.code : undefined;
    const cause =
      code === "EADDRINUSE"
        ? `port ${port} is already in use; stop what holds it, or ${portAdvice(section)}`
        : `${code ?? error}; check server.${section}`;
    throw new GestaltError("unavailable", `cannot listen on ${host}:${port}: ${cause}`);
  }
  const address = app.server.address();
  return typeof address === "object" && address ? address.port : port;
}
