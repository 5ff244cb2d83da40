import { GestaltError } from "../../sdk/errors.js";
import { isLoopbackHost } from "../../sdk/loopback.js";
import type { ManagementConfig } from "../config/administration.js";
import { OPERATOR } from "../identity/caller.js";
import { callerOf } from "./caller.js";
import { type Listener, type ListenerParts, openListener } from "./listener.js";
import { API_PREFIX, fullPath, type Request, type Route } from "./route.js";

export interface Listeners extends Listener {
  readonly managementPort: number | undefined;
}

const isManagement = (route: Route) => !route.public && (route.prefix ?? API_PREFIX) !== API_PREFIX;

/** Serves every route: those outside `/api/v1` on the management listener, if there is one. */
export async function openListeners(
  routes: readonly Route[],
  parts: ListenerParts,
): Promise<Listeners> {
  const { config } = parts;
  const { management } = config;
  if (!management)
    return { ...(await openListener(config.public, routes, parts)), managementPort: undefined };
  const moved = routes.filter(isManagement);
  const roots = new Set(moved.map((route) => rootOf(fullPath(route))));
  const main = await openListener(
    config.public,
    routes.filter((route) => !isManagement(route)),
    {
      ...parts,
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

function partsOf(management: ManagementConfig, parts: ListenerParts): ListenerParts {
  const { gate, config } = parts;
  const namesAdministrators = config.authentication && config.authorization.admin;
  const { host, baseUrl } = management;
  const isLocal = isLoopbackHost(host) && (!baseUrl || isLoopbackHost(new URL(baseUrl).hostname));
  return {
    ...parts,
    section: "management",
    ports: undefined,
    // To browsers it is a site of its own that has no login, which is the strictest kind.
    config: {
      ...config,
      public: management,
      baseUrl,
      allowedOrigins: [],
      authentication: undefined,
    },
    whereElse: (path) => (path.startsWith(API_PREFIX) ? "it is on the public listener" : undefined),
    gate: {
      admit(route, request) {
        if (route.access !== "admin" || namesAdministrators) return gate.admit(route, request);
        const caller = callerOf(request, { subject: OPERATOR });
        if (isLocal && !isForwarded(request)) {
          request.admission = { caller, presented: { secret: undefined } };
          return undefined;
        }
        const error = "permission_denied";
        parts.telemetry.audit(
          { ...caller, subject: undefined },
          { provider: "gestaltd", operation: `http.${route.id}`, allowed: false, error },
        );
        throw new GestaltError(
          error,
          "without a login and server.admin.authorizationPolicy, the admin API is served only on a management listener that is on loopback, and never through a proxy",
        );
      },
    },
  };
}

const isForwarded = ({ headers }: Request) =>
  ["forwarded", "x-forwarded-for", "x-real-ip", "via"].some((name) => name in headers);
