import type { FastifyRequest } from "fastify";
import { GestaltError } from "../../sdk/errors.js";
import type { ServerConfig } from "../config/types.js";
import { hostCheck } from "./origin-guard.js";

/** Makes the function that gives the daemon's URL as a browser knows it, with no final slash. */
export function siteOf(config: ServerConfig): (request: FastifyRequest) => string {
  const checkHost = hostCheck(config);
  return ({ headers: { host = "" } }) => {
    if (config.baseUrl) return config.baseUrl;
    checkHost(host);
    if (URL.canParse(`http://${host}`)) return new URL(`http://${host}`).origin;
    throw new GestaltError("invalid_argument", "the Host header is not valid");
  };
}

/** The path that a proxy puts before all of the daemon's, with no final slash. */
export const daemonPathOf = ({ baseUrl }: ServerConfig): string =>
  baseUrl ? new URL(baseUrl).pathname.replace(/\/$/, "") : "";

/** The path that `next` leads to. It is read as a browser would read it, and must stay on the site. */
export function pathOnSite(site: string, next: string | undefined): string {
  const base = new URL(`${site}/`);
  if (!next) return base.pathname;
  const url = URL.canParse(next, base.href) ? new URL(next, base) : undefined;
  // A path that starts with two slashes would name a host once it stands alone.
  if (url?.protocol === base.protocol && url.host === base.host && !url.pathname.startsWith("//"))
    return url.pathname + url.search + url.hash;
  throw new GestaltError("invalid_argument", 'parameter "next" must be a path on this daemon');
}
