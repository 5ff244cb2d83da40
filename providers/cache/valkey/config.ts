import { isIP } from "node:net";
import type { ConnectionOptions } from "node:tls";
import { GestaltError } from "gestaltd/sdk";

const DEFAULT_PORT = 6379;
const ADDRESS = /^(?:\[(?<ipv6>[\da-f:.]+)\]|(?<name>[\w.-]+))(?::(?<port>\d+))?$/i;

interface Tls {
  readonly ca?: string;
  readonly cert?: string;
  readonly key?: string;
  readonly serverName?: string;
}

export interface Config {
  readonly address: string;
  readonly database?: number;
  readonly username?: string;
  readonly password?: string;
  readonly tls?: boolean | Tls;
}

/** Where the server is and how to log in, as the driver takes them. */
export function serverOptions({ address, database = 0, username, password, tls }: Config) {
  const { ipv6, name, port: digits = DEFAULT_PORT } = ADDRESS.exec(address)?.groups ?? {};
  const host = ipv6 ?? name;
  const port = Number(digits);
  if (!host || port < 1 || port > 65_535) {
    // The address is not repeated, since a URL may hold a password.
    throw new GestaltError(
      "invalid_argument",
      '"address" must be a host or host:port, such as cache.internal:6379 or [::1]:6379; ' +
        'the other parts of a URL go in "username", "password", "database" and "tls"',
    );
  }
  return {
    host,
    port,
    db: database,
    username,
    password: password ?? "",
    tls: tls ? tlsOptions(host, tls === true ? {} : tls) : undefined,
  };
}

function tlsOptions(host: string, { serverName, ...pems }: Tls): ConnectionOptions {
  // Node sends no server name by itself, and hosted services route by it. It cannot be an address.
  return { ...pems, servername: serverName ?? (isIP(host) ? undefined : host) };
}
