import type { IncomingHttpHeaders } from "node:http";
import { isIP } from "node:net";
import { GestaltError } from "../../sdk/errors.js";
import { isLoopbackHost } from "../../sdk/loopback.js";
import type { ListenerSection } from "../config/administration.js";
import type { ServerConfig } from "../config/types.js";

interface Received {
  readonly method: string;
  readonly headers: IncomingHttpHeaders;
}

const refused = (why: string) => new GestaltError("permission_denied", why);

/** Makes a check that a Host header names this daemon, and not a site that was pointed at it. */
export function hostCheck(
  server: ServerConfig,
  section: ListenerSection = "public",
): (host: string) => void {
  const setting = section === "public" ? "server.baseUrl" : "server.management.baseUrl";
  const base = server.baseUrl === undefined ? [] : [hostnameOf(new URL(server.baseUrl).host)];
  const names = new Set([server.public.host.toLowerCase(), ...base]);
  const reachedByAddress = !isLoopbackHost(server.public.host);
  const isOurs = (hostname: string) =>
    isLoopbackHost(hostname) || names.has(hostname) || (reachedByAddress && isIP(hostname) !== 0);
  let lastAccepted: string | undefined;
  return (host) => {
    if (host !== lastAccepted && !isOurs(hostnameOf(host))) {
      throw refused(
        `the Host ${JSON.stringify(host.slice(0, 200))} is not this daemon's; to serve that name, set ${setting}`,
      );
    }
    lastAccepted = host;
  };
}

/**
 * Keeps other web sites from using what a browser has: its session cookie, or its reach to a daemon
 * that asks for no proof. Only the second needs the Host checked, as cookies stay with their host.
 */
export function originGuard(
  server: ServerConfig,
  section: ListenerSection = "public",
): (request: Received, isLanding?: boolean) => void {
  const { authentication, baseUrl, allowedOrigins } = server;
  const base = baseUrl === undefined ? undefined : new URL(baseUrl);
  const origins = new Set([...allowedOrigins, ...(base ? [base.origin] : [])]);
  const checkHost =
    authentication?.trustsLoopback === false ? undefined : hostCheck(server, section);
  // The base URL says which scheme its host has, and a page of the other one is another site.
  const isOwn = (origin: string, host: string) =>
    host !== base?.host && (origin === `http://${host}` || origin === `https://${host}`);

  return ({ method, headers }, isLanding) => {
    const { host = "", origin, "sec-fetch-site": site } = headers;
    checkHost?.(host);
    if (origin === undefined) {
      if (site !== "cross-site" && site !== "same-site") return;
      // A login comes back, and goes on to `next`, as a link from another site does.
      const followsLink = method === "GET" && headers["sec-fetch-dest"] === "document";
      if (!(authentication || isLanding) || !followsLink)
        throw refused("a request that another web site made is not allowed");
    } else if (!origins.has(origin) && !isOwn(origin, host.toLowerCase())) {
      const why = section === "public" ? "is not in server.allowedOrigins" : "is another site's";
      throw refused(`the Origin ${JSON.stringify(origin.slice(0, 200))} ${why}`);
    }
  };
}

function hostnameOf(host: string): string {
  const [, bracketed, plain] =
    /^(?:\[([\da-f:.]+)\]|([^:[\]]+))(?::\d{1,5})?$/.exec(host.toLowerCase()) ?? [];
  return bracketed ?? plain ?? "";
}
