import { parseDsn } from "./dsn.js";
import { ServerBackend } from "./server-backend.js";
import { SqliteBackend } from "./sqlite-backend.js";
import { openSqliteFile } from "./sqlite-file.js";

export interface Config {
  readonly dsn: string;
  readonly maxConnections?: number;
  readonly timeoutSeconds?: number;
}

const DIALECTS = {
  postgres: async () => (await import("./postgres.js")).postgres,
  mysql: async () => (await import("./mysql.js")).mysql,
};

/** Loads the one driver that the DSN needs. */
export async function openBackend(config: Config): Promise<SqliteBackend | ServerBackend> {
  const { maxConnections = 10, timeoutSeconds = 10 } = config;
  const timeoutMs = Math.ceil(timeoutSeconds * 1000);
  const dsn = parseDsn(config.dsn);
  if (dsn.kind === "sqlite") return new SqliteBackend(openSqliteFile(dsn.path));
  const dialect = (await DIALECTS[dsn.kind]())(dsn, timeoutMs);
  const label = `"${dsn.database}" at ${dsn.socket ?? `${dsn.host}:${dsn.port}`}`;
  return ServerBackend.open(dialect, { label, maxConnections, timeoutMs });
}
