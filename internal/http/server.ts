import { randomUUID } from "node:crypto";
import type { Server } from "node:http";
import type { Socket } from "node:net";
import Fastify, {
  type FastifyInstance,
  type FastifyReply,
  type FastifyRequest,
  type HTTPMethods,
} from "fastify";
import { within } from "../../sdk/async/within.js";
import { jsonObject } from "../../sdk/client/schemas/fields.js";
import { GestaltError } from "../../sdk/errors.js";
import type { Agents } from "../agents/index.js";
import type { Broker, SchemaChecker } from "../broker/index.js";
import type { ServerConfig } from "../config/types.js";
import type { PluginRegistry } from "../plugins/index.js";
import type { Telemetry } from "../telemetry/index.js";
import { callerOf } from "./caller.js";
import { EventStreams } from "./event-stream.js";
import { parseBody } from "./json-body.js";
import { observe } from "./observe.js";
import { openApiDocument } from "./openapi.js";
import { originGuard } from "./origin-guard.js";
import { refuseConnection, sendProblem, shownError } from "./problems.js";
import { API_PREFIX, type Exchange, json, type Request, type Route, route } from "./route.js";
import { agentRoutes } from "./routes/agents.js";
import { invoke } from "./routes/invoke.js";
import { addManagementRoutes, PROBE_PATHS } from "./routes/management.js";
import { pluginRoutes } from "./routes/plugins.js";

const METHODS: readonly HTTPMethods[] = ["GET", "POST", "PATCH", "PUT", "DELETE"];
const MAX_PARAM_LENGTH = 512;
/** For receiving a request. A reply may take as long as it needs. */
const REQUEST_TIMEOUT_MS = 60_000;
const IDLE_SWEEP_MS = 20;

export interface HttpDependencies {
  readonly config: ServerConfig;
  readonly telemetry: Telemetry;
  readonly schemas: SchemaChecker;
  readonly plugins: PluginRegistry;
  readonly broker: Broker;
  readonly agents: Agents;
  /** API requests that come early wait for this. */
  readonly started: Promise<void>;
  /** Why the daemon cannot serve, while it cannot. */
  troubles(): string[];
}

export interface HttpServer {
  readonly port: number;
  /** Stops listening, ends the event streams, and lets other requests finish for up to `timeoutMs`. */
  close(timeoutMs: number): Promise<void>;
}

export async function serveHttp(dependencies: HttpDependencies): Promise<HttpServer> {
  const { config, telemetry, troubles } = dependencies;
  const streams = new EventStreams(telemetry.log);
  const app = createApp(dependencies);
  addManagementRoutes(app, troubles, telemetry);
  addApiRoutes(app, dependencies, streams);
  const silent = silentConnections(app.server);
  const port = await listen(app, config.public);
  return {
    port,
    async close(timeoutMs) {
      streams.close();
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
  server.on("connection", (socket) => open.add(socket.once("close", () => open.delete(socket))));
  return () => [...open].filter(({ bytesRead }) => bytesRead === 0);
}

function unused(): never {
  throw new GestaltError("internal", "a route's schemas belong in its RouteSpec");
}

function createApp({ config, telemetry }: HttpDependencies): FastifyInstance {
  const { maxBodyBytes } = config.limits;
  const fail = (
    thrown: unknown,
    request: FastifyRequest,
    reply: FastifyReply,
    integration?: string,
  ) => sendProblem(reply, shownError(thrown, request.id, telemetry.log, maxBodyBytes), integration);
  const app = Fastify({
    bodyLimit: maxBodyBytes,
    requestTimeout: REQUEST_TIMEOUT_MS,
    routerOptions: { maxParamLength: MAX_PARAM_LENGTH },
    genReqId: () => randomUUID(),
    exposeHeadRoutes: false,
    return503OnClosing: false,
    frameworkErrors: fail,
    // Routes check their own input. Fastify's compilers would load for nothing, and slow the start.
    schemaController: { compilersFactory: { buildValidator: unused, buildSerializer: unused } },
    clientErrorHandler: refuseConnection,
  });
  app.removeAllContentTypeParsers();
  app.addContentTypeParser(
    "*",
    { parseAs: "buffer" },
    async ({ headers }: FastifyRequest, bytes: Buffer) => parseBody(bytes, headers["content-type"]),
  );
  app.setErrorHandler<Error, { Params: { plugin?: string } }>((thrown, request, reply) =>
    fail(thrown, request, reply, request.params.plugin),
  );
  app.setNotFoundHandler(({ method, url }, reply) => {
    const [path = ""] = url.split("?", 1);
    const allowed = METHODS.filter((other) => app.findRoute({ method: other, url: path }));
    if (allowed.length === 0) {
      throw new GestaltError(
        "not_found",
        `there is no route ${path.slice(0, 200)}; ${API_PREFIX}/openapi.json lists them`,
      );
    }
    reply.header("allow", allowed.join(", "));
    throw new GestaltError(
      "method_not_allowed",
      `this route takes ${allowed.join(" or ")}, not ${method}`,
    );
  });
  observe(app, telemetry);
  addHooks(app, config);
  return app;
}

function addHooks(app: FastifyInstance, config: ServerConfig): void {
  const guard = originGuard(config);
  app.addHook("onRequest", (request, reply, done) => {
    reply.header("x-content-type-options", "nosniff").header("x-request-id", request.id);
    // Load balancers probe under names of their own.
    if (!PROBE_PATHS.includes(request.url)) guard(request.headers);
    done();
  });
}

function addApiRoutes(
  app: FastifyInstance,
  dependencies: HttpDependencies,
  streams: EventStreams,
): void {
  const { schemas, plugins, broker, agents } = dependencies;
  let starting: Promise<void> | undefined = dependencies.started.then(() => {
    starting = undefined;
  });
  const add = (
    method: HTTPMethods | HTTPMethods[],
    path: string,
    handle: (exchange: Exchange) => unknown,
  ) => {
    const run = (request: Request, reply: FastifyReply) =>
      handle({ caller: callerOf(request), request, reply });
    app.route({
      method,
      url: API_PREFIX + path.replace(/\{(\w+)\}/g, ":$1"),
      handler: (request: Request, reply) =>
        starting ? starting.then(() => run(request, reply)) : run(request, reply),
    });
  };
  const routes: Route[] = [
    ...pluginRoutes(plugins),
    ...agentRoutes(agents, streams),
    route(
      {
        method: "GET",
        path: "/openapi.json",
        id: "getOpenApi",
        summary: "Describe this API",
        replies: json(jsonObject),
      },
      () => openApiDocument(routes, plugins.all()),
    ),
  ];
  for (const { method, path, handle } of routes)
    add(method, path, (exchange) => handle(exchange, schemas));
  add(["GET", "POST"], "/{plugin}/{operation}", (exchange) => invoke(broker, exchange));
}

async function listen(
  app: FastifyInstance,
  { host, port }: ServerConfig["public"],
): Promise<number> {
  try {
    await app.listen({ host, port });
  } catch (error) {
    const code = error instanceof Error && "code" in error ? error.code : undefined;
    const cause =
      code === "EADDRINUSE"
        ? `port ${port} is already in use; stop what holds it, or choose another with --port`
        : `${code ?? error}; check server.public`;
    throw new GestaltError("unavailable", `cannot listen on ${host}:${port}: ${cause}`);
  }
  const address = app.server.address();
  return typeof address === "object" && address ? address.port : port;
}
