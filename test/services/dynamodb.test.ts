import { CreateTableCommand, DynamoDBClient } from "@aws-sdk/client-dynamodb";
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { DynamoBackend } from "../../providers/indexeddb/dynamodb/backend.js";
import { type Config, settingsOf } from "../../providers/indexeddb/dynamodb/config.js";
import { provider } from "../../providers/indexeddb/dynamodb/provider.js";
import { IndexedDB } from "../../sdk/indexeddb/index.js";
import { indexedDBContract, type RunningProvider, startProvider } from "../../sdk/testing/index.js";
import { type Answer, type Call, refusal, sharedDynamoDb } from "../support/dynamodb.js";
import { describeNeeding, MOTO } from "../support/needs.js";
import { freePort } from "../support/service-process.js";
import { ALL, at, put } from "../support/storage-backend.js";

const LIMITS = {
  recordBytes: 400 * 1024,
  keyBytes: 1024,
  mutations: 100,
  commitBytes: 4 * 2 ** 20,
};

const canceled = (Code: string) =>
  refusal("TransactionCanceledException", { CancellationReasons: [{ Code }] });

async function backendOn(config: Config) {
  const backend = await DynamoBackend.open(settingsOf(config));
  onTestFinished(() => backend.close());
  return backend;
}

describeNeeding("dynamodb on moto", [MOTO], () => {
  const server = sharedDynamoDb();
  afterEach(() => {
    server.intercept = (call) => call.forward();
  });

  /** The next calls of an operation meet these faults, one each. Gives the inputs of all. */
  function disturb(operation: string, ...faults: ((call: Call) => Promise<Answer | undefined>)[]) {
    const inputs: Call["input"][] = [];
    server.intercept = (call) => {
      if (call.operation !== operation) return call.forward();
      return faults[inputs.push(call.input) - 1]?.(call) ?? call.forward();
    };
    return inputs;
  }

  describe("the contract", () => {
    let running: RunningProvider;
    beforeAll(async () => {
      running = await startProvider(provider, server.newTable());
    });
    afterAll(() => running.close());
    const shared = async () => ({ socketPath: running.socketPath, close() {} });
    for (const { name, run } of indexedDBContract(shared, LIMITS)) {
      test(name, () => expect(run()).resolves.toBeUndefined());
    }
  });

  test("a read fetches only the rows that it returns, whatever the table's size", async () => {
    const { channel, close } = await startProvider(provider, server.newTable());
    onTestFinished(close);
    const db = new IndexedDB(channel);
    await db.createObjectStore("notes", { indexes: [{ name: "by_rank", keyPath: ["rank"] }] });
    const notes = db.objectStore("notes");
    const idOf = (rank: number) => String(rank).padStart(4, "0");
    const costOf = async (read: () => Promise<unknown[]>) => {
      const cost = { requests: 0, items: 0 };
      server.intercept = async ({ operation, input, forward }) => {
        const answer = await forward();
        if (/^(Get|Update)Item$/.test(operation)) return answer; // The change hint.
        expect(JSON.stringify(input)).toContain('"ConsistentRead":true');
        const { ScannedCount = 0, Responses = {} } = answer.body;
        cost.requests++;
        cost.items += Number(ScannedCount) + Object.values(Object(Responses)).flat().length;
        return answer;
      };
      const rows = (await read()).length;
      server.intercept = (call) => call.forward();
      return { rows, ...cost };
    };
    let size = 0;
    for (const wanted of [30, 600]) {
      const ranks = Array.from({ length: wanted - size }, () => size++);
      await Promise.all(ranks.map((rank) => notes.add({ id: idOf(rank), rank })));
      expect([
        await costOf(() => notes.getAll({ lower: idOf(10), upper: idOf(20), upperOpen: true })),
        await costOf(() => notes.index("by_rank").getAll([], { lower: 10, upper: 19 })),
        await costOf(async () => (await notes.page({ reverse: true, limit: 10 })).records),
      ]).toEqual([
        { rows: 10, requests: 1, items: 10 },
        // The schema, ten entries and their records.
        { rows: 10, requests: 3, items: 21 },
        // One more shows that there is a next page.
        { rows: 10, requests: 1, items: 11 },
      ]);
    }
  });

  test("a commit applies nothing unless all is as expected, even keys that it only read", async () => {
    const backend = await backendOn(server.newTable());
    await backend.commit([put("a", "1")], []);
    for (const [key, expected, holds] of [
      ["a", "2", false],
      ["a", null, false],
      ["none", "1", false],
      ["a", "1", true],
      ["none", null, true],
    ] as const) {
      const write = put(`${key} ${expected}`, "written");
      const check = { ...put(key, null, expected), value: undefined };
      expect(await backend.commit([write, check], [])).toBe(holds);
      expect(await backend.get([write], 1)).toEqual([
        holds ? Uint8Array.from(Buffer.from("written")) : null,
      ]);
    }
  });

  test("a commit outlasts throttling and conflicts, and a lost answer is no conflict", async () => {
    const backend = await backendOn(server.newTable());
    const inputs = disturb(
      "TransactWriteItems",
      async () => canceled("TransactionConflict"),
      async () => canceled("ThrottlingError"),
      ({ forward }) => forward().then(() => undefined),
      async () => refusal("TransactionInProgressException"),
      async () => refusal("InternalServerError", {}, 500),
      async () => canceled("TransactionConflict"),
    );
    expect(await backend.commit([put("a", "1", null)], [])).toBe(true);
    expect(inputs).toHaveLength(7);
    expect(new Set(inputs.slice(2).map((input) => input.ClientRequestToken)).size).toBe(1);
    expect(await backend.commit([put("a", "1", null)], [])).toBe(false);
  });

  test("unprocessed keys, and only they, are asked for again", async () => {
    const config = server.newTable();
    const backend = await backendOn(config);
    await backend.commit([put("a", "1"), put("b", "2")], []);
    const inputs = disturb(
      "BatchGetItem",
      async ({ input, forward }) => {
        const { Keys } = Object(input.RequestItems)[config.table];
        const { body } = await forward({ RequestItems: { [config.table]: { Keys: [Keys[0]] } } });
        const UnprocessedKeys = { [config.table]: { Keys: Keys.slice(1) } };
        return { status: 200, body: { ...body, UnprocessedKeys } };
      },
      async () => refusal("ProvisionedThroughputExceededException"),
    );
    const values = await backend.get([at("b"), at("none"), at("a"), at("b")], 100);
    expect(values.map((value) => value && Buffer.from(value).toString())).toEqual([
      "2",
      null,
      "1",
      "2",
    ]);
    const asked = inputs.map((input) => Object(input.RequestItems)[config.table].Keys.length);
    expect(asked).toEqual([3, 2, 2]);
  });

  test("a call that is throttled, unanswered or refused ends with the reason", async () => {
    const config = server.newTable();
    await backendOn(config);
    const backend = await backendOn({ ...config, timeoutSeconds: 1 });
    for (const [answer, reason] of [
      [async () => refusal("ThrottlingException"), /throttled; raise its capacity$/],
      [() => new Promise<never>(() => {}), /no answer within 1 s$/],
      [async () => refusal("UnrecognizedClientException"), /the credentials were refused/],
      [async () => refusal("ResourceNotFoundException"), /it does not exist$/],
    ] as const) {
      server.intercept = answer;
      const failure = { reason: { code: "unavailable", message: expect.stringMatching(reason) } };
      const calls = [backend.count(ALL), backend.commit([put("a", "1")], [])];
      expect(await Promise.allSettled(calls)).toMatchObject([failure, failure]);
    }
    await expect(
      backendOn({ ...config, endpoint: `http://127.0.0.1:${await freePort()}` }),
    ).rejects.toThrow(
      /^cannot use the table "test-\d+" at 127.0.0.1:\d+: it cannot be reached \(ECONNREFUSED\)$/,
    );
  });

  test("a watch hears of another's commit, and not of its own", async () => {
    const config = server.newTable();
    const [watcher, writer] = await Promise.all([backendOn(config), backendOn(config)]);
    const heard = { watcher: 0, writer: 0 };
    writer.watch(() => heard.writer++);
    await expect.poll(() => heard.writer).toBe(1);
    watcher.watch(() => heard.watcher++);
    await expect.poll(() => heard).toEqual({ watcher: 1, writer: 2 });
    const polls = disturb("GetItem");
    await writer.commit([put("a", "1")], [{ store: "app/notes", id: "a" }]);
    await expect.poll(() => heard.watcher).toBe(2);
    const seen = polls.length;
    await expect.poll(() => polls.length).toBeGreaterThan(seen + 2);
    expect(heard).toEqual({ watcher: 2, writer: 2 });
  });

  test("a table with other keys is refused", async () => {
    const config = server.newTable();
    const client = new DynamoDBClient(server.clientConfig);
    onTestFinished(() => client.destroy());
    await client.send(
      new CreateTableCommand({
        TableName: config.table,
        BillingMode: "PAY_PER_REQUEST",
        KeySchema: [{ AttributeName: "id", KeyType: "HASH" }],
        AttributeDefinitions: [{ AttributeName: "id", AttributeType: "S" }],
      }),
    );
    await expect(backendOn(config)).rejects.toThrow(
      'its keys are "id" (HASH, S), and must be "space" (HASH, S) and "key" (RANGE, B)',
    );
  });
});
