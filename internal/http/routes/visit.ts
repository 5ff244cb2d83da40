import { isIPv6 } from "node:net";
import * as shapes from "../../../sdk/client/schemas/auth.js";
import { isLoopbackHost } from "../../../sdk/loopback.js";
import { ADMIN_PATH } from "../../config/mounts.js";
import { browserLogin } from "../browser-login.js";
import { ADMIN_PREFIX, json, type Request, type Route, route } from "../route.js";
import { daemonPathOf } from "../site.js";
import { describeCaller, describeDaemon } from "./auth.js";
import type { Services } from "./services.js";

/** The ports that the listeners got. */
export type Ports = () => { port: number; managementPort: number | undefined } | undefined;

/** What a page asks first. Being logged out is an answer here, and not an error. */
export function visitRoutes(services: Services, ports: Ports): Route[] {
  const { config, identity, mounts } = services;
  const { management } = config;
  const login = browserLogin(config, identity);
  const consolePath = mounts.find((one) => one.isConsole && one.path !== ADMIN_PATH)?.path;

  const visit = async (request: Request, isManagement: boolean): Promise<shapes.Visit> => {
    const visitor = await request.server.gate.identify(request);
    const { caller } = visitor;
    if (!caller && visitor.refusal.code !== "unauthenticated") throw visitor.refusal;
    // A provider's outage must not close the pages that need no role.
    const admin = caller ? await visitor.isAdmin().catch(() => undefined) : false;
    const publicUrl = isManagement
      ? (config.baseUrl ?? guessUrl(request, config.public.host, ports()?.port))
      : daemonPathOf(config);
    const managementUrl =
      management &&
      (management.baseUrl ?? guessUrl(request, management.host, ports()?.managementPort));
    const under = (base: string | undefined, path: string) =>
      base === undefined ? undefined : base + path;
    return {
      info: await describeDaemon(services, login),
      me: caller && (await describeCaller(caller, identity)),
      admin,
      management: isManagement,
      adminUrl: admin ? under(management ? managementUrl : publicUrl, ADMIN_PATH) : undefined,
      consoleUrl: consolePath === undefined ? undefined : under(publicUrl, `${consolePath}/`),
    };
  };
  const shared = { method: "GET", access: "anyone", replies: json(shapes.visit) } as const;
  const summary = "Say who you are, if anyone, and where the pages are";
  return [
    route({ ...shared, path: "/auth/visit", id: "getVisit", summary }, ({ request }) =>
      visit(request, false),
    ),
    route(
      { ...shared, prefix: ADMIN_PREFIX, path: "/visit", id: "getAdminVisit", summary },
      ({ request }) => visit(request, management !== undefined),
    ),
  ];
}

/** The other listener's URL, when the browser is on this machine and so can reach it. */
function guessUrl({ hostname }: Request, host: string, port: number | undefined) {
  if (port === undefined || !isLoopbackHost(hostname.replace(/^\[|\]$/g, ""))) return undefined;
  // The same name keeps the login's cookie.
  if (isLoopbackHost(host) || ["0.0.0.0", "::"].includes(host)) return `http://${hostname}:${port}`;
  return `http://${isIPv6(host) ? `[${host}]` : host}:${port}`;
}
