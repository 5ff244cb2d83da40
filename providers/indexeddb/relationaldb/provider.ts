import { defineIndexedDBProvider, GestaltError } from "gestaltd/sdk";
import { SqliteBackend } from "./sqlite-backend.js";
import { openSqliteFile } from "./sqlite-file.js";

interface Config {
  readonly dsn: string;
}

export const provider = defineIndexedDBProvider({
  displayName: "RelationalDB",
  description: "Durable records in a SQL database.",
  configure: ({ dsn }: Config) => new SqliteBackend(openSqliteFile(pathOf(dsn))),
});

function pathOf(dsn: string): string {
  const [, scheme, path] = /^([a-z][a-z0-9+]*):\/\/(.*)$/is.exec(dsn) ?? [];
  // The rest of a DSN may hold a password.
  const refusal = (problem: string) =>
    new GestaltError("invalid_argument", `cannot use the dsn: ${problem}; write sqlite://<path>`);
  if (!scheme || !path) throw refusal("it is malformed");
  if (scheme !== "sqlite") throw refusal(`${scheme}:// is not supported`);
  // They would become part of the file's name, and so open another, empty database.
  if (path.includes("?")) throw refusal("it takes no ?options");
  return path;
}
