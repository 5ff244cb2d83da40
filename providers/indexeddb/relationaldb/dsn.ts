import { readFileSync } from "node:fs";
import { GestaltError } from "gestaltd/sdk";

export interface Tls {
  /** What of the server's certificate is checked. */
  readonly verify: "nothing" | "chain" | "chain and name";
  readonly files: { readonly ca?: string; readonly cert?: string; readonly key?: string };
}

export interface ServerDsn {
  readonly kind: "postgres" | "mysql";
  readonly host: string;
  readonly port: number;
  /** The path of a unix socket, to use in place of the host. */
  readonly socket: string | undefined;
  readonly user: string;
  readonly password: string;
  readonly database: string;
  readonly tls: Tls | undefined;
}

export type Dsn = ServerDsn | { readonly kind: "sqlite"; readonly path: string };

const SQLITE_FORM = "write sqlite://<path>";
const ANY_FORM = `${SQLITE_FORM}, or postgres:// or mysql:// and <user>:<password>@<host>/<database>`;
const DEFAULT_PORTS = { postgres: 5432, mysql: 3306 };
const TLS_FILES = { sslrootcert: "ca", sslcert: "cert", sslkey: "key" } as const;
const OPTIONS = ["sslmode", ...Object.keys(TLS_FILES), "socket"];
/** libpq checks nothing for `require`. Here, whoever wants that has to say so. */
const SSL_MODES = new Map<string, Tls["verify"]>([
  ["require", "chain and name"],
  ["verify-full", "chain and name"],
  ["verify-ca", "chain"],
  ["no-verify", "nothing"],
]);

/** Any part of a malformed DSN may be a password, so `problem` quotes none but the scheme. */
const refusal = (problem: string) =>
  new GestaltError("invalid_argument", `cannot use the dsn: ${problem}`);

export function parseDsn(dsn: string): Dsn {
  const [, scheme, rest] = /^([a-z][a-z0-9+]*):\/\/(.*)$/is.exec(dsn) ?? [];
  if (!scheme || !rest) throw refusal(`it is malformed; ${ANY_FORM}`);
  if (scheme === "postgres" || scheme === "postgresql") return parseServer("postgres", dsn);
  if (scheme === "mysql") return parseServer("mysql", dsn);
  if (scheme !== "sqlite") throw refusal(`${scheme}:// is not supported; ${ANY_FORM}`);
  // They would become part of the file's name, and so open another, empty database.
  if (rest.includes("?")) throw refusal(`it takes no ?options; ${SQLITE_FORM}`);
  return { kind: "sqlite", path: rest };
}

function parseServer(kind: ServerDsn["kind"], dsn: string): ServerDsn {
  const malformed = () =>
    refusal(
      `it is malformed; write ${kind}://<user>:<password>@<host>[:<port>]/<database>, with any of / ? # % in the password percent-encoded`,
    );
  const decoded = (part: string) => {
    try {
      return decodeURIComponent(part);
    } catch {
      throw malformed();
    }
  };
  const url = URL.canParse(dsn) ? new URL(dsn) : undefined;
  if (!url?.username || url.hash || !/^\/[^/@]+$/.test(url.pathname)) throw malformed();
  const options = url.searchParams;
  const names = [...options.keys()];
  if (names.some((name, at) => !OPTIONS.includes(name) || names.indexOf(name) !== at)) {
    throw refusal(`it has an unknown or repeated option; the options are ${OPTIONS.join(", ")}`);
  }
  return {
    kind,
    host: url.hostname.replace(/^\[(.*)\]$/, "$1"),
    port: Number(url.port || DEFAULT_PORTS[kind]),
    socket: options.get("socket") || undefined,
    user: decoded(url.username),
    password: decoded(url.password),
    database: decoded(url.pathname.slice(1)),
    tls: tlsOf(options),
  };
}

function tlsOf(options: URLSearchParams): Tls | undefined {
  const named = Object.entries(TLS_FILES).filter(([option]) => options.has(option));
  const mode = options.get("sslmode") ?? (named.length > 0 ? "verify-full" : "disable");
  if (mode === "disable") return undefined;
  const verify = SSL_MODES.get(mode);
  if (!verify) throw refusal(`sslmode must be one of disable, ${[...SSL_MODES.keys()].join(", ")}`);
  if (options.has("sslcert") !== options.has("sslkey")) {
    throw refusal("sslcert and sslkey go together");
  }
  // Anybody can get a certificate for some name from a public authority.
  if (verify === "chain" && !options.has("sslrootcert")) {
    throw refusal("sslmode=verify-ca needs sslrootcert");
  }
  const files = named.map(([option, field]) => {
    try {
      return [field, readFileSync(options.get(option) ?? "", "utf8")];
    } catch {
      throw refusal(`the file that ${option} names cannot be read`);
    }
  });
  return { verify, files: Object.fromEntries(files) };
}
