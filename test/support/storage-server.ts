import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { provider } from "../../providers/indexeddb/relationaldb/provider.js";
import { IndexedDB } from "../../sdk/indexeddb/index.js";
import {
  indexedDBContract,
  type RunningProvider,
  spawnProvider,
  startProvider,
} from "../../sdk/testing/index.js";
import { faultyLink } from "./faulty-link.js";
import type { MariaDb } from "./mariadb.js";
import type { Postgres } from "./postgres.js";
import { mainOf } from "./storage.js";
import { ALL, at, backendOn, clientOn, put, testBackend } from "./storage-backend.js";

export interface ServerUnderTest {
  readonly server: Postgres | MariaDb;
  /** The settings that turn TLS on, with cert.pem and key.pem of the server's folder. */
  readonly tls: Readonly<Record<string, string>>;
  readonly stateTable: string;
  /** Statements that make the next two writes to the db "app" lose a conflict. */
  readonly twoConflicts: readonly string[];
}

const UNAVAILABLE = { code: "unavailable" };

/** Starts the server for this suite, and tests what `relationaldb` promises on every server. */
export function testServer({ server, tls, stateTable, twoConflicts }: ServerUnderTest): void {
  beforeAll(async () => {
    await server.process.run([
      "openssl",
      ...["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"],
      ...["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1", "-days", "1"],
      ...["-keyout", "key.pem", "-out", "cert.pem"],
    ]);
    await server.start(tls);
  });
  afterAll(() => server.dispose());

  describe("the contract", () => {
    let running: RunningProvider;
    beforeAll(async () => {
      running = await startProvider(provider, { dsn: await server.newDatabase() });
    });
    afterAll(() => running.close());
    const shared = async () => ({ socketPath: running.socketPath, close() {} });
    for (const { name, run } of indexedDBContract(shared)) {
      test(name, () => expect(run()).resolves.toBeUndefined());
    }
  });

  testBackend(() => server.newDatabase());

  test("two processes that start together share their counters and unique values", async () => {
    const dsn = await server.newDatabase();
    const start = async () => {
      const command = [process.execPath, mainOf("indexeddb/relationaldb")] as const;
      const { channel, kill } = await spawnProvider(command, { dsn });
      onTestFinished(kill);
      const db = new IndexedDB(channel);
      const indexes = [{ name: "by_slug", keyPath: ["slug"], unique: true }];
      await db.createObjectStore("app/notes", { indexes });
      return db;
    };
    const dbs = await Promise.all([start(), start()]);
    const oneWins = async (code: string, race: (db: IndexedDB, n: number) => Promise<void>) => {
      const outcomes = await Promise.allSettled(dbs.map(race));
      const lost = outcomes.filter(({ status }) => status === "rejected");
      expect(lost).toMatchObject([{ reason: { code } }]);
    };
    const store = "app/notes";
    await dbs[0].objectStore(store).put({ id: "counter", round: 0 });
    for (let round = 0; round < 20; round++) {
      await oneWins("already_exists", (db, n) =>
        db.objectStore(store).add({ id: `${round}-${n}`, slug: round }),
      );
      await oneWins("failed_precondition", (db) =>
        db.batch({
          preconditions: [{ store, id: "counter", fields: { round } }],
          writes: [{ store, put: { id: "counter", round: round + 1 } }],
        }),
      );
    }
  });

  test("of commits that each write what the next found absent, not all succeed", async () => {
    const dsn = await server.newDatabase();
    const backends = await Promise.all([dsn, dsn, dsn, dsn].map((dsn) => backendOn(dsn)));
    for (let round = 0; round < 25; round++) {
      const keys = backends.map((_, n) => `${round}-${n}`);
      const commits = backends.map((backend, n) => {
        const mutations = keys.map((key, owner) => ({
          ...put(key, "mine", null),
          ...(owner !== n && { value: undefined }),
        }));
        return backend.commit(mutations, []);
      });
      expect((await Promise.all(commits)).filter(Boolean)).toHaveLength(1);
    }
  });

  test("a commit that loses a conflict is tried again", async () => {
    const dsn = await server.newDatabase();
    const backend = await backendOn(dsn);
    await backend.commit([put("a", "1")], []);
    for (const statement of twoConflicts) await server.query(statement, dsn);
    expect(await backend.commit([put("a", "2", "1")], [])).toBe(true);
    expect(await backend.get([at("a")], 1)).toEqual([Buffer.from("2")]);
  });

  test("a commit ends without its client, which is not told that it failed", async () => {
    const dsn = await server.newDatabase();
    const link = await faultyLink(dsn);
    const [cutOff, other] = [await backendOn(link.dsn), await backendOn(dsn)];
    await cutOff.commit([put("a", "1")], []);
    link.allowance.answers = 0;
    const unanswered = cutOff.commit([put("a", "2", "1")], []).catch((error) => error);
    await expect.poll(() => other.commit([put("b", "1"), put("a", "1", "2")], [])).toBe(true);
    link.reset();
    expect(await unanswered).toMatchObject(UNAVAILABLE);
    // A second try would have found what it expects.
    expect(await cutOff.get([at("a")], 1)).toEqual([Buffer.from("1")]);
  });

  test("a client that stalls while it sends a commit holds up no other", async () => {
    const dsn = await server.newDatabase();
    const link = await faultyLink(dsn);
    const [stalled, other] = [await backendOn(link.dsn), await backendOn(dsn)];
    await stalled.commit([put("a", "1")], []);
    link.allowance.requests = 2_000_000;
    const large = ["a", "b", "c"].map((key) => put(key, "x".repeat(1_000_000)));
    const unsent = stalled.commit(large, []).catch((error) => error);
    await expect.poll(() => link.allowance.requests).toBe(0);
    expect(await other.commit([put("a", "2", "1")], [])).toBe(true);
    link.reset();
    expect(await unsent).toMatchObject(UNAVAILABLE);
    expect(await stalled.commit([put("a", "3", "2")], [])).toBe(true);
    expect(await other.count(ALL)).toBe(1);
  });

  test("every call to a silent server ends, and works once it answers", async () => {
    const link = await faultyLink(await server.newDatabase());
    await (await backendOn(link.dsn)).commit([put("a", "1")], []);
    const config = { maxConnections: 2, timeoutSeconds: 1 };
    const backend = await backendOn(link.dsn, config);
    link.allowance.requests = 0;
    const calls = [
      backend.get([at("a")], 1),
      backend.scan({ ...ALL, reverse: false, limit: 1, maxBytes: 1 }),
      backend.count(ALL),
      backend.commit([put("a", "2")], []),
      backend.checkHealth(),
      backend.snapshot(),
      backendOn(link.dsn, config),
    ];
    const late = { reason: { message: expect.stringMatching(/: no answer within 1 s$/) } };
    expect(await Promise.allSettled(calls)).toMatchObject(calls.map(() => late));
    link.allowance.requests = Infinity;
    await expect.poll(() => backend.get([at("a")], 1)).toEqual([Buffer.from("1")]);
  });

  test("a watch hears of another's commit, even one made while it was cut off", async () => {
    const dsn = await server.newDatabase();
    const link = await faultyLink(dsn);
    const [watcher, writer] = [await backendOn(link.dsn), await backendOn(dsn)];
    let reports = 0;
    watcher.watch(() => reports++);
    await expect.poll(() => reports).toBe(1);
    await writer.commit([put("a", "1")], [{ store: "app/notes", id: "a" }]);
    await expect.poll(() => reports).toBe(2);
    link.allowance.answers = 0;
    await writer.commit([put("a", "2")], [{ store: "app/notes", id: "a" }]);
    link.reset();
    await expect.poll(() => reports).toBeGreaterThan(2);
  });

  test("calls fail clearly after a crash of the server, and nothing is lost when it returns", async () => {
    const dsn = await server.newDatabase();
    const notes = (await clientOn(dsn)).objectStore("app/notes");
    await notes.put({ id: "before" });
    await server.stop("crash");
    await expect(notes.put({ id: "during" })).rejects.toMatchObject(UNAVAILABLE);
    await expect(backendOn(dsn)).rejects.toThrow(
      /^cannot open the database "test_\d+" at 127.0.0.1:\d+: it refuses connections; is it running\?$/,
    );
    await server.start(tls);
    await notes.put({ id: "after" });
    expect(await notes.getAllKeys()).toEqual(["after", "before"]);
  });

  test("the clock is in milliseconds since 1970", async () => {
    const backend = await backendOn(await server.newDatabase());
    const before = Date.now();
    const now = "now" in backend ? await backend.now() : undefined;
    expect(now).toBeGreaterThanOrEqual(before);
    expect(now).toBeLessThanOrEqual(Date.now());
  });

  test("tables of a newer format are refused, and left as they are", async () => {
    const dsn = await server.newDatabase();
    await backendOn(dsn);
    await server.query(`UPDATE ${stateTable} SET format = 2`, dsn);
    const state = async () => (await server.query(`SELECT * FROM ${stateTable}`, dsn)).rows;
    const before = await state();
    await expect(clientOn(dsn)).rejects.toThrow(
      "it has format 2, and this version reads format 1; upgrade gestaltd",
    );
    expect(await state()).toEqual(before);
  });

  test("TLS checks the certificate and its name, unless told not to", async () => {
    const byAddress = await server.newDatabase();
    const byOtherName = byAddress.replace("127.0.0.1", "localhost");
    const ca = `sslrootcert=${join(server.process.folder, "cert.pem")}`;
    await backendOn(`${byAddress}?sslmode=verify-full&${ca}`);
    await backendOn(`${byOtherName}?sslmode=verify-ca&${ca}`);
    await backendOn(`${byOtherName}?sslmode=no-verify`);
    await expect(backendOn(`${byAddress}?sslmode=require`)).rejects.toThrow(/sslrootcert/);
    await expect(backendOn(`${byOtherName}?${ca}`)).rejects.toThrow(/does not match/);
  });
}
