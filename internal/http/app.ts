import { randomUUID } from "node:crypto";
import type { IncomingMessage } from "node:http";
import Fastify, {
  type FastifyInstance,
  type FastifyReply,
  type FastifyRequest,
  type HTTPMethods,
} from "fastify";
import { GestaltError } from "../../sdk/errors.js";
import type { ServerConfig } from "../config/types.js";
import { maskCredentials, type Telemetry } from "../telemetry/index.js";
import { parseBody } from "./json-body.js";
import { observe } from "./observe.js";
import { refuseConnection, sendProblem, shownError } from "./problems.js";
import { API_PREFIX } from "./route.js";
import type { UiDoor } from "./ui/door.js";

const METHODS: readonly HTTPMethods[] = ["GET", "POST", "PATCH", "PUT", "DELETE"];
const MAX_PARAM_LENGTH = 512;
/** For receiving a request. A reply may take as long as it needs. */
const REQUEST_TIMEOUT_MS = 60_000;

function unused(): never {
  throw new GestaltError("internal", "a route's schemas belong in its RouteSpec");
}

export interface Routing {
  /** Says where a path is, if another listener has it. */
  readonly whereElse?: ((path: string) => string | undefined) | undefined;
  /** The URL to route a request by, if that may not be its own. */
  readonly rewriteUrl?: ((request: IncomingMessage) => string) | undefined;
  /** Has what no route does. */
  readonly pages?: UiDoor | undefined;
}

/** Fastify with our limits, body parser and error replies, and no routes yet. */
export function createApp(
  config: ServerConfig,
  telemetry: Telemetry,
  { whereElse, rewriteUrl, pages }: Routing = {},
): FastifyInstance {
  const { maxBodyBytes } = config.limits;
  const fail = (
    thrown: unknown,
    request: FastifyRequest,
    reply: FastifyReply,
    integration?: string,
  ) => {
    const error = shownError(thrown, request.id, telemetry.log, maxBodyBytes);
    const message = maskCredentials(error.message);
    const shown = message === error.message ? error : new GestaltError(error.code, message);
    return sendProblem(reply, shown, integration && maskCredentials(integration));
  };
  const app = Fastify({
    bodyLimit: maxBodyBytes,
    requestTimeout: REQUEST_TIMEOUT_MS,
    routerOptions: { maxParamLength: MAX_PARAM_LENGTH },
    trustProxy: config.trustedProxies.length > 0 && [...config.trustedProxies],
    genReqId: () => randomUUID(),
    rewriteUrl,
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
    async ({ headers, routeOptions }: FastifyRequest, bytes: Buffer) =>
      routeOptions.config.route?.rawBody ? bytes : parseBody(bytes, headers["content-type"]),
  );
  app.setErrorHandler<Error, { Params: { plugin?: string } }>((thrown, request, reply) =>
    fail(thrown, request, reply, request.params.plugin),
  );
  app.setNotFoundHandler(async (request, reply) => {
    if (await pages?.serve(request, reply)) return reply;
    const { method, url } = request;
    const [path = ""] = url.split("?", 1);
    const allowed = METHODS.filter((other) => app.findRoute({ method: other, url: path }));
    if (allowed.length === 0) {
      const advice = whereElse?.(path) ?? `${API_PREFIX}/openapi.json lists them`;
      throw new GestaltError("not_found", `there is no route ${path.slice(0, 200)}; ${advice}`);
    }
    reply.header("allow", allowed.join(", "));
    throw new GestaltError(
      "method_not_allowed",
      `this route takes ${allowed.join(" or ")}, not ${method}`,
    );
  });
  observe(app, telemetry);
  return app;
}
