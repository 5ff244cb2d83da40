import { MongoClient } from "mongodb";
import { afterAll, beforeAll, expect, test } from "vitest";
import { MongoBackend } from "../../providers/indexeddb/mongodb/backend.js";
import { Entries } from "../../providers/indexeddb/mongodb/entries.js";
import { describeNeeding, FERRETDB } from "../support/needs.js";
import { freePort, ServiceProcess } from "../support/service-process.js";
import { ALL, at, put, SPACE } from "../support/storage-backend.js";

/** Runs for the suite. It has no transactions, whatever it says of itself. */
function ferretDb(...flags: string[]) {
  const service = new ServiceProcess();
  let uri: string;
  let client: MongoClient;
  beforeAll(async () => {
    const address = `127.0.0.1:${await freePort()}`;
    uri = `mongodb://${address}/?directConnection=true`;
    client = new MongoClient(uri, { serverSelectionTimeoutMS: 1000 });
    const quiet = ["--telemetry=disable", "--debug-addr=-"];
    const storage = ["--handler=sqlite", `--sqlite-url=file:${service.folder}/`];
    await service.start(
      ["ferretdb", `--listen-addr=${address}`, ...quiet, ...storage, ...flags],
      () => client.connect(),
    );
  });
  afterAll(() => client.close().finally(() => service.dispose()));
  return {
    open: () => MongoBackend.open({ uri }),
    entries: (database: string) => new Entries(client.db(database)),
  };
}

describeNeeding("mongodb on FerretDB", [FERRETDB], () => {
  const alone = ferretDb();
  const posing = ferretDb("--repl-set-name=rs0");

  test("it is refused, also where it claims to be a replica set", async () => {
    await expect(alone.open()).rejects.toThrow(/has no transactions.*--replSet/);
    await expect(posing.open()).rejects.toThrow(/has no transactions.*--replSet/);
  });

  test("keys are in byte order whatever their length, and spaces stay apart", async () => {
    const entries = alone.entries("order");
    const keys = [[], [0], [0, 0], [0, 255, 255], [1], [9, 1], [10], [32], [160], [255, 0]].map(
      (bytes) => Buffer.from(bytes),
    );
    for (const space of [SPACE, `${SPACE} 0`, `${SPACE}0`, SPACE.toUpperCase(), "😀\0"]) {
      await entries.write(
        keys.toReversed().map((key) => ({ space, key, value: key, expected: undefined })),
      );
    }
    const scan = { ...ALL, reverse: false, limit: 100, maxBytes: 100 };
    const rows = keys.map((key) => ({ key, value: key }));
    expect(await entries.scan(scan)).toEqual(rows);
    expect(await entries.scan({ ...scan, reverse: true, limit: 3 })).toEqual(
      rows.slice(-3).reverse(),
    );
    const part = { from: Buffer.of(0, 0), to: Buffer.of(10) };
    expect(await entries.scan({ ...scan, ...part })).toEqual(rows.slice(2, 6));
    expect(await entries.count({ ...ALL, ...part })).toBe(4);
  });

  test("values are replaced, deleted, compared, and read up to a size", async () => {
    const entries = alone.entries("values");
    await entries.write(["a", "b", "c", "d"].map((key) => put(key, "old")));
    await entries.write([put("a", null), put("b", "new"), put("e", "")]);
    const addresses = ["d", "a", "b", "c", "e"].map((key) => at(key));
    const values = ["old", null, "new", "old", ""].map((text) =>
      text === null ? null : Buffer.from(text),
    );
    expect(await entries.get(addresses, 100)).toEqual(values);
    expect(await entries.get(addresses, 4)).toEqual(values.slice(0, 3));
    expect(await entries.hold([put("a", "", null), put("b", "", "new"), put("e", "", "")])).toBe(
      true,
    );
    for (const wrong of [put("a", "", ""), put("b", "", "old"), put("e", "", null)]) {
      expect(await entries.hold([wrong])).toBe(false);
    }
  });
});
