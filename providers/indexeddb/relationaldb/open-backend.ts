import { importOptional } from "gestaltd/sdk";
import type { Dialect } from "./dialect.js";
import { parseDsn, type ServerDsn, type SqlServerDsn } from "./dsn.js";
import { ServerBackend } from "./server-backend.js";
import { SqliteBackend } from "./sqlite-backend.js";
import { openSqliteFile } from "./sqlite-file.js";

export interface Config {
  readonly dsn: string;
  readonly maxConnections?: number;
  readonly timeoutSeconds?: number;
}

async function dialectOf(dsn: ServerDsn | SqlServerDsn, timeoutMs: number): Promise<Dialect> {
  switch (dsn.kind) {
    case "postgres":
      return (await import("./postgres.js")).postgres(dsn, timeoutMs);
    case "mysql":
      return (await import("./mysql.js")).mysql(dsn, timeoutMs);
    case "sqlserver": {
      const { sqlserver } = await importOptional(["tedious@19"], () => import("./sqlserver.js"));
      return sqlserver(dsn, timeoutMs);
    }
  }
}

/** Loads the one driver that the DSN needs. */
export async function openBackend(config: Config): Promise<SqliteBackend | ServerBackend> {
  const { maxConnections = 10, timeoutSeconds = 10 } = config;
  const timeoutMs = Math.ceil(timeoutSeconds * 1000);
  const dsn = parseDsn(config.dsn);
  if (dsn.kind === "sqlite") return new SqliteBackend(openSqliteFile(dsn.path));
  const dialect = await dialectOf(dsn, timeoutMs);
  const label = `"${dsn.database}" at ${dsn.socket ?? `${dsn.host}:${dsn.port}`}`;
  return ServerBackend.open(dialect, { label, maxConnections, timeoutMs });
}
