import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { describeNeeding, POSTGRES } from "../support/needs.js";
import { Postgres } from "../support/postgres.js";
import { backendOn, clientOn, put } from "../support/storage-backend.js";
import { testServer } from "../support/storage-server.js";

/** Runs `body` before each write to the db "app". */
const trigger = (body: string) => [
  `CREATE FUNCTION hook() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${body}; RETURN NEW; END $$`,
  "CREATE TRIGGER hook BEFORE INSERT ON app.gestalt_entries FOR EACH ROW EXECUTE FUNCTION hook()",
];

describeNeeding("relationaldb on PostgreSQL", [POSTGRES], () => {
  const server = new Postgres();
  const { folder } = server.process;
  const [cert, key] = [join(folder, "cert.pem"), join(folder, "key.pem")];
  const tls = { ssl: "on", ssl_cert_file: cert, ssl_key_file: key, ssl_ca_file: cert };
  const nameOf = (dsn: string) => new URL(dsn).pathname.slice(1);

  testServer({
    server,
    tls,
    stateTable: "gestalt.state",
    twoConflicts: [
      "CREATE SEQUENCE public.tries",
      ...trigger(`CASE nextval('public.tries')
        WHEN 1 THEN RAISE serialization_failure; WHEN 2 THEN RAISE deadlock_detected; ELSE
      END CASE`),
    ],
  });

  test("a db is a schema, from its first write", async () => {
    const dsn = await server.newDatabase();
    const db = await clientOn(dsn);
    await db.objectStore("notes/a").put({ id: "1" });
    await db.objectStore("unwritten/a").get("1");
    const schemas = "SELECT schemaname FROM pg_tables WHERE tablename = 'gestalt_entries'";
    expect((await server.query(schemas, dsn)).rows).toEqual([{ schemaname: "notes" }]);
    expect((await server.query("SELECT FROM notes.gestalt_entries", dsn)).rowCount).toBe(1);
  });

  test("a watch hears which record changed, or which store if too many did", async () => {
    const dsn = await server.newDatabase();
    const [watcher, writer] = [await backendOn(dsn), await backendOn(dsn)];
    const reports: unknown[] = [];
    watcher.watch((changes?: unknown) => reports.push(changes));
    await expect.poll(() => reports).toEqual([undefined]);
    const store = "app/notes";
    await watcher.commit([put("a", "1")], [{ store, id: "its own" }]);
    await writer.commit([put("a", "2")], [{ store, id: "😀" }]);
    await writer.commit([put("a", "3")], [{ store, id: "x".repeat(8000) }]);
    await expect.poll(() => reports).toEqual([undefined, [{ store, id: "😀" }], [{ store }]]);
  });

  test("commits wait for the disk even where the database's default is not to", async () => {
    const dsn = await server.newDatabase();
    await server.query(`ALTER DATABASE ${nameOf(dsn)} SET synchronous_commit = off`);
    const backend = await backendOn(dsn);
    await backend.commit([put("a", "1")], []);
    const check = "ASSERT current_setting('synchronous_commit') = 'on'";
    for (const statement of trigger(check)) await server.query(statement, dsn);
    expect(await backend.commit([put("a", "2")], [])).toBe(true);
  });

  test("a database that is missing, read-only or has another program's table is refused", async () => {
    const [readOnly, taken] = [await server.newDatabase(), await server.newDatabase()];
    await server.query(`ALTER DATABASE ${nameOf(readOnly)} SET default_transaction_read_only = on`);
    await server.query("CREATE SCHEMA gestalt CREATE TABLE entries (a int)", taken);
    await expect(backendOn(`${taken}0000`)).rejects.toThrow("does not exist");
    await expect(backendOn(readOnly)).rejects.toThrow("it is read-only; name the primary server");
    await expect(backendOn(taken)).rejects.toThrow('"entries" already exists');
  });

  test("an owner logs in by password and certificate, also by socket; fsync=off is warned of", async () => {
    const url = new URL(await server.newDatabase());
    await server.query("CREATE USER ada PASSWORD 'p/@ss'");
    await server.query(`ALTER DATABASE ${nameOf(url.href)} OWNER TO ada`);
    const rules = join(folder, "data/pg_hba.conf");
    const rule = "hostssl all ada 127.0.0.1/32 scram-sha-256 clientcert=verify-ca";
    writeFileSync(rules, `${rule}\n${readFileSync(rules)}`);
    await server.stop();
    await server.start({ ...tls, fsync: "off", unix_socket_directories: folder });
    const warn = vi.spyOn(console, "error").mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());

    const as = (password: string, options: string) =>
      backendOn(`postgres://ada:${password}@${url.host}${url.pathname}?${options}`);
    const withCertificate = `sslrootcert=${cert}&sslcert=${cert}&sslkey=${key}`;
    const backend = await as("p%2F%40ss", withCertificate);
    expect(await backend.commit([put("a", "1")], [])).toBe(true);
    expect(warn).toHaveBeenCalledWith(expect.stringMatching(/lose commits.*fsync is off/));
    await as("", `socket=${folder}/.s.PGSQL.${server.port}`);
    await expect(as("p%2F%40ss", `sslrootcert=${cert}`)).rejects.toThrow("client certificate");
    await expect(as("hunter2", withCertificate)).rejects.toThrow(
      `cannot open the database "${nameOf(url.href)}" at ${url.host}: password authentication failed for user "ada"`,
    );
  });
});
