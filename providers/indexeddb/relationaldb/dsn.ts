import { readFileSync } from "node:fs";
import { GestaltError } from "gestaltd/sdk";

export interface Tls {
  /** What of the server's certificate is checked. */
  readonly verify: "nothing" | "chain" | "chain and name";
  readonly files: { readonly ca?: string; readonly cert?: string; readonly key?: string };
}

interface Login {
  readonly host: string;
  readonly port: number;
  /** The path of a unix socket, to use in place of the host. */
  readonly socket?: string | undefined;
  readonly user: string;
  readonly password: string;
  readonly database: string;
}

export interface ServerDsn extends Login {
  readonly kind: "postgres" | "mysql";
  readonly tls: Tls | undefined;
}

export interface SqlServerDsn extends Login {
  readonly kind: "sqlserver";
  /** "strict" is TDS 8.0, where TLS starts before anything else is sent. */
  readonly encrypt: boolean | "strict";
  readonly trustsAnyCertificate: boolean;
  readonly ca: string | undefined;
  /** The name that the certificate must have, if not the host's. */
  readonly certificateName: string | undefined;
  readonly appName: string;
}

export type Dsn = ServerDsn | SqlServerDsn | { readonly kind: "sqlite"; readonly path: string };

const SQLITE_FORM = "write sqlite://<path>";
const ANY_FORM = `${SQLITE_FORM}, or postgres://, mysql:// or sqlserver:// and <user>:<password>@<host>/<database>`;
const DEFAULT_PORTS = { postgres: 5432, mysql: 3306, sqlserver: 1433 };
const TLS_FILES = { sslrootcert: "ca", sslcert: "cert", sslkey: "key" } as const;
const OPTIONS = ["sslmode", ...Object.keys(TLS_FILES), "socket"];
/** libpq checks nothing for `require`. Here, whoever wants that has to say so. */
const SSL_MODES = new Map<string, Tls["verify"]>([
  ["require", "chain and name"],
  ["verify-full", "chain and name"],
  ["verify-ca", "chain"],
  ["no-verify", "nothing"],
]);

const SQLSERVER_OPTIONS = [
  "database",
  "encrypt",
  "TrustServerCertificate",
  "certificate",
  "hostNameInCertificate",
  "app name",
];
const YES = ["true", "t", "1", "yes"];
const NO = ["false", "f", "0", "no"];
/** To the Go driver, a no means that only the login is encrypted. Ours encrypts all or nothing. */
const ENCRYPT_MODES = new Map<string, SqlServerDsn["encrypt"]>([
  ...[...YES, "mandatory", ...NO, "optional"].map((word) => [word, true] as const),
  ["strict", "strict"],
  ["disable", false],
]);

/** Any part of a malformed DSN may be a password, so `problem` quotes none but the scheme. */
const refusal = (problem: string) =>
  new GestaltError("invalid_argument", `cannot use the dsn: ${problem}`);

export function parseDsn(dsn: string): Dsn {
  const [, scheme, rest] = /^([a-z][a-z0-9+]*):\/\/(.*)$/is.exec(dsn) ?? [];
  if (!scheme || !rest) throw refusal(`it is malformed; ${ANY_FORM}`);
  if (scheme === "postgres" || scheme === "postgresql") return parseServer("postgres", dsn);
  if (scheme === "mysql") return parseServer("mysql", dsn);
  if (scheme === "sqlserver") return parseSqlServer(dsn);
  if (scheme !== "sqlite") throw refusal(`${scheme}:// is not supported; ${ANY_FORM}`);
  // They would become part of the file's name, and so open another, empty database.
  if (rest.includes("?")) throw refusal(`it takes no ?options; ${SQLITE_FORM}`);
  return { kind: "sqlite", path: rest };
}

/** The path, which is empty or one name, is given as the database. */
function parseUrl(kind: keyof typeof DEFAULT_PORTS, dsn: string): { url: URL; login: Login } {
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
  const path = kind === "sqlserver" ? /^(\/[^/@]*)?$/ : /^\/[^/@]+$/;
  if (!url?.username || url.hash || !path.test(url.pathname)) throw malformed();
  const login = {
    host: url.hostname.replace(/^\[(.*)\]$/, "$1"),
    port: Number(url.port || DEFAULT_PORTS[kind]),
    user: decoded(url.username),
    password: decoded(url.password),
    database: decoded(url.pathname.slice(1)),
  };
  return { url, login };
}

function checkOptions(options: URLSearchParams, known: readonly string[]): void {
  const names = [...options.keys()];
  if (names.some((name, at) => !known.includes(name) || names.indexOf(name) !== at)) {
    throw refusal(`it has an unknown or repeated option; the options are ${known.join(", ")}`);
  }
}

function fileOf(options: URLSearchParams, option: string): string {
  try {
    return readFileSync(options.get(option) ?? "", "utf8");
  } catch {
    throw refusal(`the file that ${option} names cannot be read`);
  }
}

function parseServer(kind: ServerDsn["kind"], dsn: string): ServerDsn {
  const { url, login } = parseUrl(kind, dsn);
  const options = url.searchParams;
  checkOptions(options, OPTIONS);
  return { kind, ...login, socket: options.get("socket") || undefined, tls: tlsOf(options) };
}

/** The options have the Go driver's names, and as there, their case does not matter. */
function parseSqlServer(dsn: string): SqlServerDsn {
  const { url, login } = parseUrl("sqlserver", dsn);
  const options = new URLSearchParams();
  for (const [name, value] of url.searchParams) {
    const known = SQLSERVER_OPTIONS.find((one) => one.toLowerCase() === name.toLowerCase());
    options.append(known ?? name, value);
  }
  checkOptions(options, SQLSERVER_OPTIONS);
  // Beside ?database, the path is the name of an instance, which a port makes needless.
  if (login.database && options.get("database") && !url.port) {
    throw refusal("a named instance is not looked up; write its port after the host");
  }
  const database = options.get("database") || login.database;
  if (!database) throw refusal("it names no database; add ?database=<name>");
  const encrypt = ENCRYPT_MODES.get(options.get("encrypt")?.toLowerCase() ?? "true");
  if (encrypt === undefined) throw refusal("encrypt must be one of true, false, strict, disable");
  const trust = options.get("TrustServerCertificate")?.toLowerCase() ?? "false";
  if (![...YES, ...NO].includes(trust))
    throw refusal("TrustServerCertificate must be true or false");
  const trustsAnyCertificate = YES.includes(trust);
  if (trustsAnyCertificate && encrypt === "strict") {
    throw refusal("encrypt=strict always checks the certificate; drop TrustServerCertificate");
  }
  if (options.has("certificate") && (trustsAnyCertificate || !encrypt)) {
    throw refusal("certificate has no effect with TrustServerCertificate=true or encrypt=disable");
  }
  return {
    kind: "sqlserver",
    ...login,
    database,
    encrypt,
    trustsAnyCertificate,
    ca: options.has("certificate") ? fileOf(options, "certificate") : undefined,
    certificateName: options.get("hostNameInCertificate") || undefined,
    appName: options.get("app name") || "gestaltd",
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
  const files = named.map(([option, field]) => [field, fileOf(options, option)]);
  return { verify, files: Object.fromEntries(files) };
}
