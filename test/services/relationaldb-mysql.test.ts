import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { MariaDb } from "../support/mariadb.js";
import { describeNeeding, MARIADB } from "../support/needs.js";
import { backendOn, clientOn } from "../support/storage-backend.js";
import { testServer } from "../support/storage-server.js";

describeNeeding("relationaldb on MariaDB", [MARIADB], () => {
  const server = new MariaDb();
  const { folder } = server.process;

  testServer({
    server,
    tls: { "ssl-cert": join(folder, "cert.pem"), "ssl-key": join(folder, "key.pem") },
    stateTable: "gestalt_state",
    twoConflicts: [
      "CREATE SEQUENCE tries",
      `CREATE TRIGGER hook BEFORE INSERT ON gestalt_db_app FOR EACH ROW
       IF NEXTVAL(tries) <= 2 THEN SIGNAL SQLSTATE '40001' SET MYSQL_ERRNO = 1213; END IF`,
    ],
  });

  async function setGlobal(name: string, value: number): Promise<void> {
    await server.query(`SET GLOBAL ${name} = ${value}`);
    onTestFinished(async () => void (await server.query(`SET GLOBAL ${name} = DEFAULT`)));
  }

  test("a db is a table, here reached by the server's socket", async () => {
    const dsn = await server.newDatabase();
    const db = await clientOn(`${dsn}?socket=${folder}/mariadb.sock`);
    await db.objectStore("notes/a").put({ id: "1" });
    expect((await server.query("SELECT 1 FROM gestalt_db_notes", dsn)).rows).toHaveLength(1);
  });

  test.each([
    ["max_allowed_packet", 4 * 1024 * 1024, "set it to 16M or more"],
    ["read_only", 1, "it is read-only; name the primary server"],
  ])("a server with %s = %d is refused, and left as it is", async (name, value, reason) => {
    const dsn = await server.newDatabase();
    await setGlobal(name, value);
    await expect(backendOn(dsn)).rejects.toThrow(reason);
    expect((await server.query("SHOW TABLES", dsn)).rows).toEqual([]);
  });

  test("a server that does not sync each commit is warned of", async () => {
    const warn = vi.spyOn(console, "error").mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());
    await setGlobal("innodb_flush_log_at_trx_commit", 2);
    await backendOn(await server.newDatabase());
    expect(warn).toHaveBeenCalledWith(expect.stringMatching(/lose commits.*trx_commit is 2/));
  });
});
