import { defineIndexedDBProvider, GestaltError } from "gestaltd/sdk";
import { SqliteBackend } from "./sqlite-backend.js";
import { openSqliteFile } from "./sqlite-file.js";

interface Config {
  readonly dsn: string;
}

export const provider = defineIndexedDBProvider({
  displayName: "RelationalDB",
  description: "Durable records in a SQL database.",
  configure({ dsn }: Config) {
    const [, scheme, path] = /^([a-z][a-z0-9+]*):\/\/(.*)$/is.exec(dsn) ?? [];
    if (scheme === "sqlite" && path) return new SqliteBackend(openSqliteFile(path));
    // The rest of a DSN may hold a password.
    const problem =
      scheme && scheme !== "sqlite" ? `${scheme}:// is not supported` : "it is malformed";
    throw new GestaltError(
      "invalid_argument",
      `cannot use the dsn: ${problem}; write sqlite://<path>`,
    );
  },
});
