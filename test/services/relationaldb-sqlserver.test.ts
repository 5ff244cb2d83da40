import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { parseDsn } from "../../providers/indexeddb/relationaldb/dsn.js";
import { provider } from "../../providers/indexeddb/relationaldb/provider.js";
import { SqlServerClient } from "../../providers/indexeddb/relationaldb/sqlserver-client.js";
import { indexedDBContract, type RunningProvider, startProvider } from "../../sdk/testing/index.js";
import { faultyLink } from "../support/faulty-link.js";
import { SqlServerStandIn } from "../support/sqlserver.js";
import { ALL, at, backendOn, clientOn, put, testBackend } from "../support/storage-backend.js";
import { SqlError, type TdsOptions, tdsServer } from "../support/tds-server.js";

/** An operator's own server, for the tests that need no stand-in. */
const REAL_DSN = process.env.GESTALT_TEST_SQLSERVER_DSN;
const REQUIRED = ["READ_COMMITTED_SNAPSHOT ON", "ALLOW_SNAPSHOT_ISOLATION ON"];
const UNAVAILABLE = { code: "unavailable" };

const folder = mkdtempSync(join(tmpdir(), "sqlserver-"));
const standIn = new SqlServerStandIn(folder);
const server = await tdsServer(standIn);
const password = encodeURIComponent(SqlServerStandIn.PASSWORD);
const serverDsn =
  REAL_DSN || `sqlserver://sa:${password}@127.0.0.1:${server.port}?database=master&encrypt=disable`;
const made: string[] = [];

async function query(sql: string, dsn = serverDsn): Promise<unknown[][]> {
  const parsed = parseDsn(dsn);
  if (parsed.kind !== "sqlserver") throw new Error("the dsn must start with sqlserver://");
  const client = await SqlServerClient.open(parsed, new Socket(), 10_000);
  return client.rows({ sql }).finally(() => client.close());
}

async function newDatabase(settings = REQUIRED): Promise<string> {
  const name = `gestalt_test_${randomBytes(6).toString("hex")}`;
  await query(`CREATE DATABASE ${name}`);
  made.push(name);
  await query(settings.map((setting) => `ALTER DATABASE ${name} SET ${setting};`).join(""));
  const url = new URL(serverDsn);
  const options = [...url.searchParams].filter(([option]) => !/^database$/i.test(option));
  url.pathname = name;
  url.search = String(new URLSearchParams(options));
  return url.href;
}

afterAll(async () => {
  for (const name of made) await query(`DROP DATABASE ${name}`);
  server.close();
  rmSync(folder, { recursive: true });
}, 120_000);

describe(`relationaldb on ${REAL_DSN ? "SQL Server" : "a stand-in for SQL Server"}`, () => {
  describe("the contract", () => {
    let running: RunningProvider;
    beforeAll(async () => {
      running = await startProvider(provider, { dsn: await newDatabase() });
    });
    afterAll(() => running.close());
    const shared = async () => ({ socketPath: running.socketPath, close() {} });
    for (const { name, run } of indexedDBContract(shared)) {
      test(name, () => expect(run()).resolves.toBeUndefined());
    }
  });

  testBackend(newDatabase);

  test("keys that differ only in trailing zeros stay apart, and in order", async () => {
    const backend = await backendOn(await newDatabase());
    const keys = ["", "\0", "a", "a\0", "a\0\0", "a\0\x01", "a\x01"];
    await backend.commit(
      keys.map((key) => put(key, key, null)),
      [],
    );
    expect(
      (
        await backend.get(
          keys.map((key) => at(key)),
          100,
        )
      ).map(String),
    ).toEqual(keys);
    expect(await backend.commit([put("a", "new", "a\0")], [])).toBe(false);
    for (const [n, key] of keys.entries()) {
      const first = async (range: object) => {
        const scan = { ...ALL, reverse: false, limit: 1, maxBytes: 100, ...range };
        return (await backend.scan(scan))[0]?.key.toString();
      };
      expect(await first({ from: Buffer.from(key) })).toBe(key);
      expect(await first({ to: Buffer.from(key), reverse: true })).toBe(keys[n - 1]);
      expect(await backend.count({ ...ALL, to: Buffer.from(key) })).toBe(n);
    }
  });

  test("a db is a schema, but never one of the server's own", async () => {
    const dsn = await newDatabase();
    const db = await clientOn(dsn);
    for (const name of ["notes", "sys"]) await db.objectStore(`${name}/a`).put({ id: "1" });
    for (const schema of ["notes", "sys~"]) {
      expect(await query(`SELECT 1 FROM [${schema}].gestalt_entries`, dsn)).toHaveLength(1);
    }
  });

  test("of two backends that start together one wins each race, and a watch hears it", async () => {
    const dsn = await newDatabase();
    const backends = await Promise.all([backendOn(dsn), backendOn(dsn)]);
    for (let round = 0; round < 10; round++) {
      const commits = backends.map((backend) => backend.commit([put(`${round}`, "a", null)], []));
      expect((await Promise.all(commits)).filter(Boolean)).toHaveLength(1);
    }
    let reports = 0;
    backends[0].watch(() => reports++);
    await expect.poll(() => reports).toBe(1);
    await backends[1].commit([put("a", "1")], []);
    await expect.poll(() => reports).toBe(2);
  });
});

describe.skipIf(REAL_DSN)("relationaldb, with what only the stand-in can do", () => {
  /** A new database, through another door of the stand-in. */
  async function behind(options: Partial<TdsOptions>): Promise<string> {
    const door = await tdsServer({ logIn: standIn.logIn, ...options });
    onTestFinished(door.close);
    return Object.assign(new URL(await newDatabase()), { port: door.port }).href;
  }

  test("a read costs the same requests and rows in a table of 50 records as of 1,000", async () => {
    const db = await clientOn(await newDatabase());
    const costs = [];
    for (const size of [50, 1000]) {
      const store = `app/of${size}`;
      await db.createObjectStore(store, { indexes: [{ name: "by_rank", keyPath: ["rank"] }] });
      const records = Array.from({ length: size }, (_, n) => ({ id: `${1000 + n}`, rank: n >> 2 }));
      await db.batch({ writes: records.map((put) => ({ store, put })) });
      const notes = db.objectStore(store);
      Object.assign(standIn.counts, { requests: 0, rows: 0 });
      expect(await notes.getAll({ lower: "1010", upper: "1019" })).toHaveLength(10);
      expect((await notes.page({ index: "by_rank", values: [3] })).records).toHaveLength(4);
      expect((await notes.page({ limit: 5 })).records).toHaveLength(5);
      costs.push({ ...standIn.counts });
    }
    expect(costs[1]).toEqual(costs[0]);
    expect(costs[1]?.requests).toBeLessThanOrEqual(8);
    expect(costs[1]?.rows).toBeLessThanOrEqual(30);
  });

  test("a deadlock is tried again, and no other failure to get the lock writes anything", async () => {
    const backend = await backendOn(await newDatabase());
    await backend.commit([put("a", "1")], []);
    standIn.lockOutcomes.push(-3, new SqlError(1205, "Deadlocked."), 1);
    expect(await backend.commit([put("a", "2", "1")], [])).toBe(true);
    for (const [outcome, reason] of [
      [-1, "another session keeps the lock"],
      [-2, "the request for the lock"],
      [-999, "the request for the lock"],
      [new SqlError(40197, "The service has encountered an error."), "The service"],
    ] as const) {
      standIn.lockOutcomes.push(outcome);
      await expect(backend.commit([put("a", "3")], [])).rejects.toThrow(reason);
    }
    expect(await backend.get([at("a")], 1)).toEqual([Buffer.from("2")]);
  });

  test("a commit ends without its client, and is not sent again", async () => {
    const dsn = await newDatabase();
    const link = await faultyLink(dsn);
    const [cutOff, other] = [await backendOn(link.dsn), await backendOn(dsn)];
    await cutOff.commit([put("a", "1")], []);
    link.allowance.answers = 0;
    const unanswered = cutOff.commit([put("a", "2", "1")], []).catch((error) => error);
    await expect.poll(() => other.commit([put("a", "1", "2")], [])).toBe(true);
    link.reset();
    expect(await unanswered).toMatchObject(UNAVAILABLE);
    expect(await cutOff.get([at("a")], 1)).toEqual([Buffer.from("1")]);
  });

  test("a call or a login to a silent server ends, and works once it answers", async () => {
    const link = await faultyLink(await newDatabase());
    const backend = await backendOn(link.dsn, { timeoutSeconds: 1 });
    link.allowance.requests = 0;
    const late = { reason: { message: expect.stringMatching(/: no answer within 1 s$/) } };
    const calls = [backend.checkHealth(), backend.snapshot()];
    expect(await Promise.allSettled(calls)).toMatchObject([late, late]);
    link.allowance.requests = Infinity;
    expect(await backend.count(ALL)).toBe(0);
  });

  test.each([
    [["ALLOW_SNAPSHOT_ISOLATION ON"], /: ALTER DATABASE CURRENT SET READ_COMMITTED_SNAPSHOT ON$/],
    [["READ_COMMITTED_SNAPSHOT ON"], /: ALTER DATABASE CURRENT SET ALLOW_SNAPSHOT_ISOLATION ON$/],
    [[...REQUIRED, "COMPATIBILITY_LEVEL = 120"], /SET COMPATIBILITY_LEVEL = 130$/],
    [[...REQUIRED, "READ_ONLY"], /it is read-only; name the primary server/],
  ])("a database with %j is refused, and left as it is", async (settings, reason) => {
    await expect(backendOn(await newDatabase(settings))).rejects.toThrow(reason);
    expect(standIn.databases.get(made.at(-1) ?? "")?.schemas.size).toBe(0);
  });

  test("delayed durability is warned of only where it is forced", async () => {
    const warn = vi.spyOn(console, "error").mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());
    for (const mode of ["ALLOWED", "FORCED"]) {
      await backendOn(await newDatabase([...REQUIRED, `DELAYED_DURABILITY = ${mode}`]));
    }
    expect(warn.mock.calls).toEqual([[expect.stringMatching(/lose commits.*is FORCED/)]]);
  });

  test("a wrong password, a missing database and a stopped server are told apart", async () => {
    const dsn = await newDatabase();
    await expect(backendOn(dsn.replace(password, "hunter2"))).rejects.toThrow(
      /:\d+: Login failed for user 'sa'\.$/,
    );
    await expect(backendOn(dsn.replace("_test_", "_"))).rejects.toThrow("Cannot open database");
    const stopped = await tdsServer(standIn);
    stopped.close();
    await expect(backendOn(dsn.replace(`:${server.port}`, `:${stopped.port}`))).rejects.toThrow(
      "it refuses connections; is it running?",
    );
  });

  test("a login outlasts a transient error and follows a redirect, and its connection is kept", async () => {
    let logins = 0;
    const logIn = () => {
      if (++logins === 1) throw new SqlError(40613, "The database is not currently available.");
      return server.port;
    };
    const backend = await backendOn(await behind({ logIn }));
    expect(await backend.commit([put("a", "1")], [])).toBe(true);
    expect(logins).toBe(2);
  });

  test("no password is sent to a server that declines to encrypt", async () => {
    const logIn = vi.fn(standIn.logIn);
    const dsn = (await behind({ logIn })).replace("?encrypt=disable", "");
    await expect(backendOn(dsn)).rejects.toThrow("it offers no encryption");
    expect(logIn).not.toHaveBeenCalled();
  });

  test("TLS checks the certificate and its name, unless told not to", async () => {
    const [cert, key] = [join(folder, "cert.pem"), join(folder, "key.pem")];
    const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1";
    const names = ["-subj", "/CN=test", "-addext", "subjectAltName=DNS:db.test"];
    execFileSync("openssl", [...request.split(" "), ...names, "-keyout", key, "-out", cert], {
      stdio: "ignore",
    });
    const dsn = await behind({ tls: { cert: readFileSync(cert), key: readFileSync(key) } });
    const open = (options: string) => backendOn(dsn.replace("encrypt=disable", options));
    await open("TrustServerCertificate=true&hostNameInCertificate=other.test");
    for (const mode of ["encrypt=true", "encrypt=strict"]) {
      const named = `${mode}&hostNameInCertificate=db.test`;
      await open(`${named}&certificate=${cert}`);
      await expect(open(named)).rejects.toThrow("name that with the option certificate");
      await expect(open(`${mode}&certificate=${cert}`)).rejects.toThrow("does not match");
    }
  });
});
