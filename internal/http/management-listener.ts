import type { FastifyRequest } from "fastify";
import { GestaltError } from "../../sdk/errors.js";
import { isLoopbackHost } from "../../sdk/loopback.js";
import type { Access } from "../access/index.js";
import type { Mount } from "../artifacts/mounts.js";
import type { ManagementConfig } from "../config/administration.js";
import { ADMIN_PATH } from "../config/mounts.js";
import { OPERATOR } from "../identity/caller.js";
import { browserLogin } from "./browser-login.js";
import { callerOf } from "./caller.js";
import { type Listener, type ListenerParts, openListener } from "./listener.js";
import { API_PREFIX, fullPath, type Route } from "./route.js";
import { UiDoor } from "./ui/door.js";

export interface Listeners extends Listener {
  readonly managementPort: number | undefined;
}

const isManagement = (route: Route) => !route.public && (route.prefix ?? API_PREFIX) !== API_PREFIX;

interface Parts extends ListenerParts {
  readonly access: Access;
  readonly mounts: readonly Mount[];
}

/** Serves every route and mount: /admin and the routes outside `/api/v1` on the management listener, if there is one. */
export async function openListeners(routes: readonly Route[], parts: Parts): Promise<Listeners> {
  const { config } = parts;
  const { management } = config;
  const pages = new UiDoor(
    parts.mounts.filter(({ path }) => !management || path !== ADMIN_PATH),
    { ...parts, audit: parts.telemetry.audit, login: browserLogin(config, parts.identity) },
  );
  if (!management) {
    const only = await openListener(config.public, routes, { ...parts, pages });
    return { ...only, managementPort: undefined };
  }
  const moved = routes.filter(isManagement);
  const roots = new Set(moved.map((route) => rootOf(fullPath(route))));
  const main = await openListener(
    config.public,
    routes.filter((route) => !isManagement(route)),
    {
      ...parts,
      pages,
      whereElse: (path) =>
        roots.has(rootOf(path))
          ? "it is on the management listener (server.management)"
          : undefined,
    },
  );
  const second = await openListener(management, moved, partsOf(management, parts)).catch(
    async (error) => {
      await main.close(0);
      throw error;
    },
  );
  return {
    port: main.port,
    managementPort: second.port,
    async close(timeoutMs) {
      // Probes and metrics stay up while the public listener drains.
      const deadline = performance.now() + timeoutMs;
      await main.close(timeoutMs);
      await second.close(Math.max(deadline - performance.now(), 0));
    },
  };
}

const rootOf = (path: string) => path.split("/", 2)[1];

function partsOf(management: ManagementConfig, parts: Parts): ListenerParts {
  const { gate, config } = parts;
  const namesAdministrators = config.authentication && config.authorization.admin;
  const { host, baseUrl } = management;
  const isLocal = isLoopbackHost(host) && (!baseUrl || isLoopbackHost(new URL(baseUrl).hostname));
  const isOperator = (request: FastifyRequest) => isLocal && !isForwarded(request);
  // To browsers it is a site of its own that has no login, which is the strictest kind.
  const site = {
    ...config,
    public: management,
    baseUrl,
    allowedOrigins: [],
    authentication: undefined,
  };
  return {
    ...parts,
    section: "management",
    ports: undefined,
    pages: new UiDoor(
      parts.mounts.filter(({ path }) => path === ADMIN_PATH),
      { ...parts, config: site, audit: parts.telemetry.audit, login: undefined },
    ),
    config: site,
    whereElse: (path) => (path.startsWith(API_PREFIX) ? "it is on the public listener" : undefined),
    gate: {
      admit(route, request) {
        if (route.access !== "admin" || namesAdministrators) return gate.admit(route, request);
        const caller = callerOf(request, { subject: OPERATOR });
        if (isOperator(request)) {
          request.admission = { caller, presented: { secret: undefined } };
          return undefined;
        }
        const error = "permission_denied";
        parts.telemetry.audit(
          { ...caller, subject: undefined },
          { provider: "gestaltd", operation: `http.${route.id}`, allowed: false, error },
        );
        throw closed();
      },
      async identify(request) {
        if (namesAdministrators) return gate.identify(request);
        if (!isOperator(request)) return { refusal: closed() };
        return { caller: callerOf(request, { subject: OPERATOR }), isAdmin: async () => true };
      },
    },
  };
}

const closed = () =>
  new GestaltError(
    "permission_denied",
    "without a login and server.admin.authorizationPolicy, the admin API is served only on a management listener that is on loopback, and never through a proxy",
  );

const isForwarded = ({ headers }: FastifyRequest) =>
  ["forwarded", "x-forwarded-for", "x-real-ip", "via"].some((name) => name in headers);
