import fc from "fast-check";
import { describe, expect, onTestFinished, test } from "vitest";
import { GestaltError } from "../../../sdk/errors.js";
import { spawnSqlite } from "../../../test/support/storage.js";
import { AuditLog } from "./log.js";
import { AuditRecords } from "./records.js";

const MINUTE_MS = 60_000;
const DAY_MS = 1440 * MINUTE_MS;
const START = Date.now() - 10 * DAY_MS;
const iso = (time) => new Date(time).toISOString();

/** Real rows, with a count of the bodies that are read, and writes that can be made to fail. */
class Watched extends AuditRecords {
  reads = 0;
  fault: "none" | "refused" | "unanswered" = "none";
  failures = 0;

  body(id) {
    this.reads++;
    return super.body(id);
  }

  async put(rows) {
    const { fault } = this;
    if (fault !== "refused") await super.put(rows);
    if (fault === "none") return;
    this.failures++;
    throw new GestaltError("unavailable", "the database is away");
  }

  async counts() {
    const counts = [];
    for await (const { count } of this.summaries()) counts.push(count);
    return counts;
  }
}

async function database() {
  const { db } = await spawnSqlite();
  const records = new Watched(db);
  await records.prepare();
  const clear = () =>
    Promise.all(["audit_summaries", "audit_batches"].map((name) => db.objectStore(name).clear()));
  return Object.assign(records, { clear });
}

/** One process's log. `add` audits a record, whose `request_id` tells it from the others. */
function replica(records, config = {}) {
  let listener = (_record) => {};
  const said = [];
  const add = (id, time, fields = {}) =>
    listener({
      ...{ event_time: iso(time), request_id: String(id), source: "http", depth: 0 },
      ...{ provider: "notes", operation: "echo", allowed: true, ...fields },
    });
  const log = new AuditLog(
    records,
    { maxAgeMs: 90 * DAY_MS, maxRecords: 1_000_000, ...config },
    {
      log: { warn: (message) => said.push(message), error: (_, message) => said.push(message) },
      audit: (_, { operation, target }) =>
        add("own", Date.now(), { operation, target_kind: target.kind, target_id: target.id }),
      onAudit(given) {
        listener = given;
      },
    },
  );
  onTestFinished(() => log.close());
  return { log, add, said };
}

async function pagesOf(log, query) {
  const pages = [await log.search(query)];
  while (pages.at(-1).next) pages.push(await log.search({ ...query, cursor: pages.at(-1).next }));
  return pages.map(({ items }) => items);
}
const idsOf = async (log, query = { limit: 1000 }) =>
  (await pagesOf(log, query)).flat().map(({ requestId }) => requestId);
const range = (count) => Array.from({ length: count }, (_, at) => at);

describe("a search", () => {
  test("gives what a filter over all replicas' records would, in order and once", async () => {
    const records = await database();
    const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
    const minute = fc.integer({ min: 0, max: 12 }).map((n) => START + n * 20 * MINUTE_MS);
    const subject = fc.constantFrom("user:ada", "user:bo", 'user:"\ud800');
    const record = fc.record({
      by: fc.nat(2),
      time: minute,
      flush: fc.boolean(),
      subject_id: maybe(subject),
      allowed: fc.boolean(),
      target_kind: maybe(fc.constant("subject")),
    });
    const query = fc.record({
      subjectId: maybe(subject),
      allowed: maybe(fc.boolean()),
      since: maybe(minute.map(iso)),
      until: maybe(minute.map(iso)),
      limit: fc.integer({ min: 1, max: 8 }),
    });
    const cases = [
      fc.array(record, { maxLength: 40, size: "max" }),
      fc.array(query, { minLength: 4, maxLength: 4 }),
    ];
    const property = fc.asyncProperty(...cases, async (all, queries) => {
      await records.clear();
      const replicas = range(3).map(() => replica(records));
      for (const [id, { by, time, flush, ...fields }] of all.entries()) {
        replicas[by].add(id, time, fields);
        if (flush) await replicas[by].log.search({ since: iso(Date.now()) });
      }
      await Promise.all(replicas.map(({ log }) => log.close()));
      for (const asked of queries) {
        const { subjectId, allowed, since = "0", until = "9" } = asked;
        const wanted = [...all.entries()].filter(
          ([, one]) =>
            (subjectId ?? one.subject_id) === one.subject_id &&
            (allowed ?? one.allowed) === one.allowed &&
            iso(one.time) >= since &&
            iso(one.time) < until,
        );
        const found = (await pagesOf(replica(records).log, asked)).flat();
        expect(found.map(({ requestId }) => Number(requestId)).sort((a, b) => a - b)).toEqual(
          wanted.map(([id]) => id),
        );
        const times = found.map(({ time }) => time);
        expect(times).toEqual(times.toSorted().reverse());
      }
    });
    await fc.assert(property, { seed: 5, numRuns: 20 });
  });

  test("reads only the batches that may hold what it wants", async () => {
    const records = await database();
    const { log, add } = replica(records);
    for (const n of range(20_000))
      add(n, START + n, { subject_id: n === 4321 ? "user:rare" : "user:ada" });
    const readsFor = async (query, expected) => {
      records.reads = 0;
      const { items } = await log.search(query);
      expect(items.map(({ requestId }) => Number(requestId))).toEqual(expected);
      return records.reads;
    };
    expect(await readsFor({ limit: 2 }, [19_999, 19_998])).toBe(1);
    expect(await readsFor({ subjectId: "user:rare" }, [4321])).toBe(1);
    expect(await readsFor({ allowed: false }, [])).toBe(0);
    expect(await readsFor({ until: iso(START + 7002), limit: 3 }, [7001, 7000, 6999])).toBe(2);
  });

  test("ends a page early rather than read without bound, and misses nothing", async () => {
    const records = await database();
    const { log, add } = replica(records);
    for (const n of range(120)) {
      const time = START + n * 61 * MINUTE_MS;
      add(`ada ${n}`, time, { subject_id: "user:ada", allowed: n % 40 !== 0 });
      add(`bo ${n}`, time, { subject_id: "user:bo", allowed: false });
    }
    const pages = await pagesOf(log, { subjectId: "user:ada", allowed: false });
    expect(pages.map((page) => page.map(({ requestId }) => requestId))).toEqual([
      ["ada 80", "ada 40"],
      ["ada 0"],
    ]);
  });

  test.each([
    [{ since: "yesterday" }, /"since" must be a time/],
    [{ until: "2026-02-30T00:00:00Z" }, /"until" must be a time/],
    [{ until: "2026-01-01T00:00:00 01:00" }, /write \+ as %2B/],
    [{ cursor: "7" }, /"cursor" must come from/],
  ])("refuses %j", async (query, complaint) => {
    await expect(replica(undefined).log.search(query)).rejects.toThrow(complaint);
  });
});

describe("writing", () => {
  test("adds to one row while records trickle in, and cuts long values", async () => {
    const records = await database();
    const { log, add } = replica(records);
    for (const n of range(5)) {
      add(n, START + n, { user_agent: "x".repeat(5000) });
      const { items } = await log.search({});
      expect([items.length, items[0].userAgent.length]).toEqual([n + 1, 1024]);
    }
    add(5, START + 5);
    await expect.poll(() => records.counts()).toEqual([6]);
  });

  test("stores a record once, though the answer to its write was lost", async () => {
    const records = await database();
    const { log, add } = replica(records);
    records.fault = "unanswered";
    add("first", START);
    await expect.poll(() => records.failures).toBeGreaterThan(1);
    add("second", START);
    records.fault = "none";
    expect(await idsOf(log)).toEqual(["second", "first"]);
  });

  test("holds a bounded number through an outage, and records how many it dropped", async () => {
    const records = await database();
    const { log, add, said } = replica(records);
    records.fault = "refused";
    for (const n of range(50_007)) add(n, START + n);
    await expect.poll(() => records.failures).toBeGreaterThan(1);
    records.fault = "none";
    await expect
      .poll(async () => (await log.search({ limit: 2 })).items)
      .toMatchObject([{ operation: "audit_log.drop", targetId: "7" }, { requestId: "49999" }]);
    expect(said).toEqual([
      "cannot write to the audit log: the database is away",
      expect.stringMatching(/^7 audit records are missing/),
    ]);
  });
});

describe("retention", () => {
  test("keeps the newest calls, which do not push changes out", async () => {
    const records = await database();
    const { log, add } = replica(records, { maxRecords: 2000 });
    add("change", START, { target_kind: "subject" });
    for (const n of range(5000)) add(n, START + 1 + n);
    await log.search({});
    log.keepPruning();
    await expect.poll(() => records.counts()).toHaveLength(3);
    expect(await idsOf(log)).toEqual([...range(2000).map((n) => String(4999 - n)), "change"]);
  });

  test("hides what is too old at once, and then deletes it", async () => {
    const records = await database();
    const { log, add } = replica(records, { maxAgeMs: 5 * DAY_MS });
    add("old", START);
    add("new", Date.now());
    expect([await idsOf(log), await records.counts()]).toEqual([["new"], [1, 1]]);
    log.keepPruning();
    await expect.poll(() => records.counts()).toEqual([1]);
    expect(await idsOf(log)).toEqual(["new"]);
  });

  test("of no records stores none, and says so", async () => {
    const records = await database();
    const { log, add } = replica(records, { maxRecords: 0 });
    add("one", START);
    await expect(log.search({})).rejects.toMatchObject({ code: "not_configured" });
    await log.close();
    expect(await records.counts()).toEqual([]);
  });
});
