import { isIP } from "node:net";
import { canonicalHost } from "../../config/egress.js";
import { Refusal } from "./refusal.js";

const MAX_HOST_LENGTH = 253;

/** Where a proxy client wants to go. */
export interface Target {
  /** As `canonicalHost` gives it. */
  readonly host: string;
  readonly port: number;
  /** The proxy itself speaks TLS to it. */
  readonly isSecure?: boolean;
}

/** Reads `host:port`. */
export function targetOf(authority: string, defaultPort?: number): Target {
  const [, written = "", digits] = /^(\[.*\]|[^:]*)(?::(\d{0,5}))?$/.exec(authority) ?? [];
  const host = hostOf(written);
  const port = digits ? Number(digits) : defaultPort;
  if (host && port && port <= 65_535) return { host, port };
  throw new Refusal("http_request_error", "the request does not name a host and a port");
}

/** Undefined for what no resolver should be asked. */
export function hostOf(written: string): string | undefined {
  const host = canonicalHost(written) ?? "";
  const isName = host.length <= MAX_HOST_LENGTH && /^[\w-]+(\.[\w-]+)*$/.test(host);
  return isName || isIP(host) ? host : undefined;
}

/** Reads the whole URL that a client sends to a proxy. The path stays as it was written. */
export function parseAbsolute(url: string): { target: Target; authority: string; path: string } {
  const [, secure, written, rest = ""] = /^(?:http|ws)(s)?:\/\/([^/?#]*)([^#]*)/i.exec(url) ?? [];
  if (written === undefined)
    throw new Refusal("http_request_error", "this is a proxy; send CONNECT, or a whole http URL");
  const defaultPort = secure ? 443 : 80;
  const { host, port } = targetOf(written, defaultPort);
  return {
    target: { host, port, isSecure: secure !== undefined },
    authority: `${isIP(host) === 6 ? `[${host}]` : host}${port === defaultPort ? "" : `:${port}`}`,
    path: rest.startsWith("/") ? rest : `/${rest}`,
  };
}
