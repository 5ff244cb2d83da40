import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { parseDsn } from "./dsn.js";

const schema = JSON.parse(readFileSync(new URL("config.schema.json", import.meta.url), "utf8"));
const PATTERN = new RegExp(schema.properties.dsn.pattern, "u");

test.each([
  ["sqlite://./a b.db", { kind: "sqlite", path: "./a b.db" }],
  ["postgresql://ada@db/app", { kind: "postgres", port: 5432, password: "", tls: undefined }],
  [
    "mysql://a%40b:p%2F@ss@[::1]/a%20b",
    { host: "::1", port: 3306, user: "a@b", password: "p/@ss" },
  ],
  ["postgres://ada@db:1/app?sslmode=require", { port: 1, tls: { verify: "chain and name" } }],
  ["mysql://ada@db/app?sslmode=no-verify", { database: "app", tls: { verify: "nothing" } }],
  ["postgres://ada@localhost/app?socket=/run/postgresql", { socket: "/run/postgresql" }],
  [
    "sqlserver://sa:p%2F@db?database=app",
    { port: 1433, password: "p/", database: "app", encrypt: true, trustsAnyCertificate: false },
  ],
  ["sqlserver://sa@db/app?encrypt=DISABLE", { database: "app", encrypt: false }],
  ["sqlserver://sa@db/?Database=app&encrypt=false", { database: "app", encrypt: true }],
  ["sqlserver://sa@db:1/EXPRESS?database=app&app+name=a", { database: "app", appName: "a" }],
  ["sqlserver://sa@db/app?trustservercertificate=True", { trustsAnyCertificate: true }],
])("%s is a dsn", (dsn, parts) => {
  expect(parseDsn(dsn)).toMatchObject(parts);
  expect(dsn).toMatch(PATTERN);
});

const MALFORMED = [
  ["oracle://ada:hunter2@localhost/app", "oracle:// is not supported"],
  ["ada:hunter2", "it is malformed"],
  ["sqlite://", "it is malformed"],
  ["sqlite://gestalt.db?synchronous=off", "it takes no ?options; write sqlite://<path>"],
  ["postgres://ada:hunter2@db", "it is malformed"],
  ["postgres://db/app", "it is malformed"],
  ["postgres://ada:1/hunter2@db/app", "percent-encoded"],
  ["postgres://ada:1?hunter2@db/app", "percent-encoded"],
  ["mysql://ada:1#hunter2@db/app", "percent-encoded"],
  ["sqlserver://ada:1?hunter2@db/app", "percent-encoded"],
  ["sqlserver://ada:1/hunter2@db", "percent-encoded"],
];

test.each(MALFORMED)("the config schema refuses %s", (dsn) => {
  expect(dsn).not.toMatch(PATTERN);
});

test.each([
  ...MALFORMED,
  ["mysql://ada:%hunter2@db/app", "percent-encoded"],
  ["mysql://ada:hunter2@db:99999/app", "it is malformed"],
  ["mysql://ada@db/app?hunter2", "an unknown or repeated option; the options are sslmode,"],
  ["mysql://ada@db/app?sslmode=disable&sslmode=require", "an unknown or repeated option"],
  ["postgres://ada:hunter2@db/app?sslmode=prefer", "sslmode must be one of disable, require,"],
  ["postgres://ada:hunter2@db/app?sslmode=verify-ca", "needs sslrootcert"],
  ["postgres://ada:hunter2@db/app?sslcert=a.pem", "sslcert and sslkey go together"],
  ["postgres://ada:hunter2@db/app?sslrootcert=none.pem", "sslrootcert names cannot be read"],
  ["sqlserver://ada:hunter2@db", "it names no database"],
  ["sqlserver://ada:hunter2@db/EXPRESS?database=app", "a named instance is not looked up"],
  ["sqlserver://ada@db?database=a&DATABASE=b", "an unknown or repeated option"],
  ["sqlserver://ada@db/app?password=hunter2", "the options are database, encrypt,"],
  ["sqlserver://ada@db/app?encrypt=hunter2", "encrypt must be one of"],
  ["sqlserver://ada@db/app?TrustServerCertificate=hunter2", "must be true or false"],
  ["sqlserver://ada@db/app?encrypt=strict&TrustServerCertificate=1", "always checks"],
  ["sqlserver://ada@db/app?encrypt=disable&certificate=a.pem", "has no effect"],
  ["sqlserver://ada@db/app?certificate=none.pem", "certificate names cannot be read"],
])("the dsn %s is refused without being repeated", (dsn, problem) => {
  expect(() => parseDsn(dsn)).toThrow(problem);
  expect(() => parseDsn(dsn)).not.toThrow("hunter2");
});
