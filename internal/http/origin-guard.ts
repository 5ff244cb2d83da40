import type { IncomingHttpHeaders } from "node:http";
import { isIP } from "node:net";
import { GestaltError } from "../../sdk/errors.js";
import type { ServerConfig } from "../config/types.js";

const isLoopback = (hostname: string) =>
  hostname === "localhost" ||
  hostname === "::1" ||
  (isIP(hostname) === 4 && hostname.startsWith("127."));

const refused = (why: string) => new GestaltError("permission_denied", why);

/**
 * Keeps web pages from driving a daemon that has no login. A foreign Host is a page whose name was
 * pointed at this address; a foreign Origin or fetch site is a page that calls across sites.
 */
export function originGuard(server: ServerConfig): (headers: IncomingHttpHeaders) => void {
  const base = server.baseUrl === undefined ? undefined : new URL(server.baseUrl);
  const origins = new Set([...server.allowedOrigins, ...(base ? [base.origin] : [])]);
  const names = new Set([
    server.public.host.toLowerCase(),
    ...(base ? [hostnameOf(base.host)] : []),
  ]);
  const reachedByAddress = !isLoopback(server.public.host);
  const isOurs = (hostname: string) =>
    isLoopback(hostname) || names.has(hostname) || (reachedByAddress && isIP(hostname) !== 0);
  let lastAccepted: string | undefined;

  return ({ host = "", origin, "sec-fetch-site": site }) => {
    if (host !== lastAccepted && !isOurs(hostnameOf(host))) {
      throw refused(
        `the Host ${JSON.stringify(host.slice(0, 200))} is not this daemon's; to serve that name, set server.baseUrl`,
      );
    }
    lastAccepted = host;
    if (origin === undefined) {
      if (site === "cross-site" || site === "same-site")
        throw refused("a request that another web site made is not allowed");
    } else if (origin !== `http://${host.toLowerCase()}` && !origins.has(origin)) {
      throw refused(
        `the Origin ${JSON.stringify(origin.slice(0, 200))} is not in server.allowedOrigins`,
      );
    }
  };
}

function hostnameOf(host: string): string {
  const [, bracketed, plain] =
    /^(?:\[([\da-f:.]+)\]|([^:[\]]+))(?::\d{1,5})?$/.exec(host.toLowerCase()) ?? [];
  return bracketed ?? plain ?? "";
}
