import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { provider as relationaldb } from "../../providers/indexeddb/relationaldb/provider.js";
import { MAX_RECORD_BYTES } from "../../sdk/indexeddb/limits.js";
import { backupOf, contentsOf, openDatabase, restoreFrom } from "../support/backups.js";
import { daemonForTest } from "../support/daemon.js";
import { expectFormat1Whole, format1, format1Overlay } from "../support/format-1.js";
import { MariaDb } from "../support/mariadb.js";
import { describeNeeding, MARIADB, POSTGRES } from "../support/needs.js";
import { Postgres } from "../support/postgres.js";
import { scratchPath } from "../support/storage.js";
import { sharedUpstream } from "../support/upstream-server.js";

/** More than a page, so that each store is read in several steps. */
const ACCOUNTS = 1200;
const STORES = ["a/first", "z/last"];

describeNeeding("backups of database servers", [POSTGRES, MARIADB], () => {
  const postgres = new Postgres();
  const mariadb = new MariaDb();
  const upstream = sharedUpstream();
  beforeAll(() => Promise.all([postgres.start(), mariadb.start()]).then(() => {}));
  afterAll(() => Promise.all([postgres.dispose(), mariadb.dispose()]));

  test("a backup of format 1, made on SQLite, is restored on PostgreSQL and served whole", async () => {
    const daemon = daemonForTest({
      overlay: format1Overlay(await postgres.newDatabase(), upstream),
    });
    const stored = format1("gestalt.backup");
    expect(await daemon.run(["restore", stored])).toMatchObject({ status: 0, stderr: "" });
    await expectFormat1Whole(await daemon.start(), upstream);

    expect(await daemon.run(["restore", stored])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('"main" already has data'),
    });
    expect(await daemon.run(["backup", "live.backup"])).toMatchObject({ status: 0 });
    const contents = await contentsOf(readFileSync(join(daemon.home, "live.backup")));
    expect(contents["main notes/notes"].records).toHaveLength(3);
  });

  test("the largest record, and a store of several pages, go from each database to the next", async () => {
    const first = await openDatabase(relationaldb, { dsn: `sqlite://${scratchPath()}` });
    const large = { id: "large", text: "x".repeat(MAX_RECORD_BYTES - 100) };
    const indexes = [{ name: "by_rank", keyPath: ["rank"], unique: true }];
    await first.db.createObjectStore("a/notes", { indexes });
    const small = Array.from({ length: ACCOUNTS }, (_, rank) => ({ id: `${rank}`, rank }));
    await first.db.batch({ writes: [large, ...small].map((add) => ({ store: "a/notes", add })) });

    let from = first;
    for (const dsn of [await mariadb.newDatabase(), await postgres.newDatabase()]) {
      const to = await openDatabase(relationaldb, { dsn });
      await restoreFrom(await backupOf([from]), [to]);
      const notes = to.db.objectStore("a/notes");
      expect(await notes.get("large")).toEqual(large);
      expect(await notes.index("by_rank").getAll()).toEqual(small);
      from = to;
    }
  });

  test.each([
    ["PostgreSQL", () => postgres.newDatabase()],
    ["MariaDB", () => mariadb.newDatabase()],
    ["SQLite", () => `sqlite://${scratchPath()}`],
  ])("a backup of %s is of one moment, while another provider writes", async (_, newDsn) => {
    const config = { dsn: await newDsn() };
    const { db } = await openDatabase(relationaldb, config);
    const reader = await openDatabase(relationaldb, config);
    const idOf = (at: number) => String(at).padStart(4, "0");
    await db.batch({
      writes: STORES.flatMap((store) =>
        Array.from({ length: ACCOUNTS }, (_, at) => ({ store, add: { id: idOf(at), round: 0 } })),
      ),
    });

    // Each commit gives one number to the first and last record of both stores.
    let round = 0;
    let isWriting = true;
    const ends = STORES.flatMap((store) =>
      [0, ACCOUNTS - 1].map((at) => ({ store, id: idOf(at) })),
    );
    const writing = (async () => {
      for (; isWriting && round < 100_000; round++) {
        const writes = ends.map(({ store, id }) => ({ store, put: { id, round: round + 1 } }));
        await db.batch({ writes });
      }
    })();
    try {
      for (let backups = 0; backups < 3; backups++) {
        const earliest = round;
        let latest = 0;
        const meanwhile = async () => {
          latest = round + 1;
          await expect.poll(() => round).toBeGreaterThan(latest + 2);
        };
        const contents = await contentsOf(await backupOf([reader], { meanwhile }));
        const stores = STORES.map((store) => contents[`main ${store}`].records);
        expect(stores.map(({ length }) => length)).toEqual([ACCOUNTS, ACCOUNTS]);
        const [seen, ...others] = stores.flatMap((all) => [all[0].round, all.at(-1).round]);
        expect(others).toEqual([seen, seen, seen]);
        expect(seen).toBeGreaterThanOrEqual(earliest);
        expect(seen).toBeLessThanOrEqual(latest);
      }
    } finally {
      isWriting = false;
      await writing;
    }
  });
});
