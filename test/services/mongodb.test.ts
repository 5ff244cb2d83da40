import { inspect } from "node:util";
import { type Document, MongoClient } from "mongodb";
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { MongoBackend } from "../../providers/indexeddb/mongodb/backend.js";
import { provider } from "../../providers/indexeddb/mongodb/provider.js";
import type { State } from "../../providers/indexeddb/mongodb/server.js";
import { indexedDBContract, type RunningProvider, startProvider } from "../../sdk/testing/index.js";
import { openDatabase } from "../support/backups.js";
import { daemonForTest } from "../support/daemon.js";
import { faultyLink } from "../support/faulty-link.js";
import { Refusal, TRANSIENT } from "../support/mongo/documents.js";
import { type Fault, MongoStandIn } from "../support/mongo/stand-in.js";
import { freePort } from "../support/service-process.js";
import { ALL, at, put, testBackend } from "../support/storage-backend.js";

const server = new MongoStandIn();
beforeAll(() => server.start());
afterAll(() => server.close());
afterEach(() => void Object.assign(server, { hello: {}, faults: {}, observe: undefined }));

async function backendOn(uri: string, config: { readonly timeoutSeconds?: number } = {}) {
  const backend = await MongoBackend.open({ uri, ...config });
  onTestFinished(() => backend.close());
  return backend;
}

const clientOn = async (uri: string) => (await openDatabase(provider, { uri })).db;

function driverOn(uri: string) {
  const client = new MongoClient(uri);
  onTestFinished(() => client.close());
  return client.db();
}

/** The commands from now on, with their replies. */
function record() {
  const seen: { command: Document; reply: Document | undefined }[] = [];
  server.observe = (command, reply) => seen.push({ command, reply });
  return seen;
}

const refuse =
  (...how: ConstructorParameters<typeof Refusal>): Fault =>
  () =>
    new Refusal(...how).reply;
const loseRequest: Fault = () => undefined;
const loseAnswer: Fault = (run) => void run();
const lagBehind: Fault = (run) => ({
  ...run(),
  writeConcernError: { code: 64, errmsg: "waiting for replication timed out" },
});

describe("the contract", () => {
  let running: RunningProvider;
  beforeAll(async () => {
    running = await startProvider(provider, { uri: server.newDatabase() });
  });
  afterAll(() => running.close());
  const shared = async () => ({ socketPath: running.socketPath, close() {} });
  for (const { name, run } of indexedDBContract(shared)) {
    test(name, () => expect(run()).resolves.toBeUndefined());
  }
});

testBackend(async () => server.newDatabase(), { backendOn, clientOn });

test("the daemon starts on it, and is backed up while it runs", async () => {
  const main = { source: "mongodb", config: { dsn: null, uri: server.newDatabase() } };
  const daemon = await daemonForTest({ overlay: { providers: { indexeddb: { main } } } }).start();
  const seen = record();
  expect(await daemon.run(["backup", "live.backup"])).toMatchObject({ status: 0 });
  expect(seen.some(({ command }) => command.readConcern?.atClusterTime)).toBe(true);
});

test.each([50, 2000])("a read among %i records fetches only what it returns", async (size) => {
  const db = await clientOn(server.newDatabase());
  await db.createObjectStore("app/notes", { indexes: [{ name: "by_rank", keyPath: ["rank"] }] });
  const rows = Array.from({ length: size }, (_, rank) => ({ id: `${10_000 + rank}`, rank }));
  await db.batch({ writes: rows.map((add) => ({ store: "app/notes", add })) });
  const notes = db.objectStore("app/notes");
  /** The number of documents in each reply. An index is first looked up in its store's definition. */
  const cost = async (read: () => Promise<unknown>, result: unknown) => {
    const seen = record();
    expect(await read()).toEqual(result);
    return seen
      .filter(({ command }) => command.find !== "gestalt_state")
      .map(({ reply }) => reply?.cursor.firstBatch.length);
  };
  const ten = rows.slice(20, 30);
  expect({
    range: await cost(() => notes.getAll({ lower: "10020", upper: "10029" }), ten),
    index: await cost(() => notes.index("by_rank").getAll([], { lower: 20, upper: 29 }), ten),
    count: await cost(() => notes.count(), size),
  }).toEqual({ range: [10], index: [1, 10, 10], count: [1] });
});

test("of commits that each write what the next found absent, one succeeds", async () => {
  const uri = server.newDatabase();
  const backends = await Promise.all([uri, uri, uri, uri].map((uri) => backendOn(uri)));
  for (let round = 0; round < 10; round++) {
    const commits = backends.map((backend, n) =>
      backend.commit(
        backends.map((_, owner) => ({
          ...put(`${round}-${owner}`, "mine", null),
          ...(owner !== n && { value: undefined }),
        })),
      ),
    );
    expect((await Promise.all(commits)).filter(Boolean)).toHaveLength(1);
  }
});

test("options of the uri do not weaken reads or commits", async () => {
  const weak = "w=0&journal=false&readPreference=secondary&readConcernLevel=local";
  const backend = await backendOn(`${server.newDatabase()}&${weak}`);
  const seen = record();
  await backend.commit([put("a", "1")]);
  await backend.get([at("a")], 1);
  expect(seen.map(({ command }) => command)).toMatchObject([
    { startTransaction: true, readConcern: { level: "snapshot" } },
    { update: "gestalt_entries" },
    { commitTransaction: 1, writeConcern: { w: "majority", j: true } },
    { find: "gestalt_entries", readConcern: { level: "majority" } },
  ]);
  expect(JSON.stringify(seen)).not.toContain("secondary");
});

test.each<[string, string, Fault[]]>([
  ["a write conflict", "update", [refuse(112, "conflict", TRANSIENT)]],
  ["a lost write", "update", [loseAnswer]],
  ["an abort by the server", "commitTransaction", [refuse(251, "aborted", TRANSIENT)]],
  ["lost requests to commit", "commitTransaction", Array(3).fill(loseRequest)],
  ["lost answers to its commit", "commitTransaction", Array(3).fill(loseAnswer)],
  ["slow replication", "commitTransaction", Array(3).fill(lagBehind)],
])("a commit is applied once, in spite of %s", async (_, command, faults) => {
  const uri = server.newDatabase();
  const backend = await backendOn(`${uri}&minHeartbeatFrequencyMS=10`);
  server.faults[command] = faults;
  // A second transaction would find the first one's write, and report a conflict.
  expect(await backend.commit([put("a", "1", null), put("b", null)])).toBe(true);
  expect(faults).toEqual([]);
  expect(await backend.get([at("a")], 1)).toEqual([Buffer.from("1")]);
  expect(await driverOn(uri).collection<State>("gestalt_state").findOne({ _id: "state" })).toEqual({
    _id: "state",
    format: 1,
    commits: 1,
  });
});

test.each<[string, Fault, string, string]>([
  ["commitTransaction", lagBehind, "unavailable", "replication timed out"],
  ["update", refuse(112, "a conflict", TRANSIENT), "unavailable", "a conflict"],
  ["update", refuse(388, "too large for the cache"), "resource_exhausted", "too large"],
])("a commit whose %s keeps failing ends (%#)", async (command, fault, code, reason) => {
  const backend = await backendOn(server.newDatabase(), { timeoutSeconds: 1 });
  server.faults[command] = Array(10_000).fill(fault);
  await expect(backend.commit([put("a", "1")])).rejects.toMatchObject({
    code,
    message: expect.stringMatching(`^cannot write to the database: (.*${reason}|no answer within)`),
  });
});

test("the transaction of a process that died in a commit is aborted", async () => {
  const uri = server.newDatabase();
  const link = await faultyLink(uri);
  const config = { timeoutSeconds: 2 };
  const [dying, other] = [await backendOn(link.dsn, config), await backendOn(uri, config)];
  server.observe = ({ update }) => {
    if (update) link.allowance.requests = 0;
  };
  const lost = dying.commit([put("a", "lost")]).catch((error) => error);
  await expect.poll(() => link.allowance.requests).toBe(0);
  expect(await other.commit([put("a", "kept", null)])).toBe(true);
  expect(await lost).toMatchObject({ code: "unavailable" });
  link.reset();
  expect(await other.get([at("a")], 1)).toEqual([Buffer.from("kept")]);
});

test("every call to a silent server ends, and works once it answers", async () => {
  const link = await faultyLink(server.newDatabase());
  const backend = await backendOn(link.dsn, { timeoutSeconds: 1 });
  link.allowance.requests = 0;
  const calls = [
    backend.get([at("a")], 1),
    backend.scan({ ...ALL, reverse: false, limit: 1, maxBytes: 1 }),
    backend.count(ALL),
    backend.commit([put("a", "1")]),
    backend.now(),
    backend.checkHealth(),
    backend.snapshot(),
    backendOn(link.dsn, { timeoutSeconds: 1 }),
  ];
  const late = { reason: { message: expect.stringMatching(/no answer within 1 s|timed out/) } };
  expect(await Promise.allSettled(calls)).toMatchObject(calls.map(() => late));
  link.reset();
  await expect.poll(() => backend.get([at("a")], 1)).toEqual([null]);
});

test("a watch hears of another's commit", async () => {
  const uri = server.newDatabase();
  const [watcher, writer] = [await backendOn(uri), await backendOn(uri)];
  let reports = 0;
  watcher.watch(() => reports++);
  await expect.poll(() => reports).toBe(1);
  await writer.commit([put("a", "1")]);
  await watcher.commit([put("a", "2")]);
  await expect.poll(() => reports).toBeGreaterThan(1);
});

test("the clock is the server's", async () => {
  const backend = await backendOn(server.newDatabase());
  server.hello = { localTime: new Date(1234) };
  expect(await backend.now()).toBe(1234);
});

test("a snapshot that the server has dropped says which setting to raise", async () => {
  const snapshot = await (await backendOn(server.newDatabase())).snapshot();
  server.faults.find = Array(2).fill(refuse(239, "Read timestamp is older than the oldest"));
  await expect(snapshot.get([at("a")], 1)).rejects.toThrow("minSnapshotHistoryWindowInSeconds");
});

describe("at start-up", () => {
  test.each([
    [{ setName: undefined }, /has no transactions.*--replSet rs0.*rs\.initiate\(\)/],
    [{ maxWireVersion: 9 }, /older than MongoDB 5\.0/],
  ])("a server with %o is refused before any write", async (hello, reason) => {
    server.hello = hello;
    const seen = record();
    await expect(backendOn(server.newDatabase())).rejects.toThrow(reason);
    expect(seen.filter(({ command }) => command.create || command.insert)).toEqual([]);
  });

  test("a server that does not roll back is refused", async () => {
    server.faults.delete = [() => ({ ok: 1, n: 1 })];
    await expect(backendOn(server.newDatabase())).rejects.toThrow("has no transactions");
  });

  test("a newer format is refused, and stops a process that is running", async () => {
    const uri = server.newDatabase();
    const running = await backendOn(uri);
    const state = driverOn(uri).collection<State>("gestalt_state");
    await state.replaceOne({ _id: "state" }, { format: 2, commits: 0 });
    await expect(backendOn(uri)).rejects.toThrow(
      "it has format 2, and this version reads format 1",
    );
    await expect(running.commit([put("a", "1")])).rejects.toThrow("changed its format");
    await expect(running.checkHealth()).rejects.toThrow("changed its format");
  });

  test("a collection with a collation is refused", async () => {
    const uri = server.newDatabase();
    await driverOn(uri).createCollection("gestalt_entries", { collation: { locale: "en" } });
    await expect(backendOn(uri)).rejects.toThrow("gestalt_entries has a collation");
  });

  test("a secret that the server repeats is not shown", async () => {
    server.faults.find = [refuse(8000, "p@ss and p%40ss are wrong")];
    await expect(
      backendOn(`${server.newDatabase()}&tlsCertificateKeyFilePassword=p%40ss`),
    ).rejects.toThrow(": *** and *** are wrong");
  });

  test.each([
    ["ada:hunter2@HOST/db", /^cannot open the database "db" at 127.0.0.1:\d+: .*ECONNREFUSED/],
    ["ada:hunter2@HOST", /^cannot open the database "gestalt"/],
    ["ada:1/hunter2@HOST", /^uri must be/],
    ["ada:1?hunter2@HOST", /^uri must be/],
    ["ada:x@hunter2@HOST", /^uri must be/],
    ["ada:hunter2", /^uri must be/],
    ["ada:hunter2%zz@HOST", /^uri is not valid/],
    [":hunter2@HOST", /^uri is not valid/],
    ["ada:hunter2@HOST/?hunter2=1", /^uri is not valid/],
  ])("the error for %s does not show the password", async (rest, reason) => {
    const uri = `mongodb://${rest.replace("HOST", `127.0.0.1:${await freePort()}`)}`;
    const error = await backendOn(uri, { timeoutSeconds: 0.3 }).catch((error) => error);
    expect(error.message).toMatch(reason);
    expect(inspect(error)).not.toContain("hunter2");
  });
});
