import { IndexedDB } from "gestaltd/sdk";
import { indexedDBContract, type RunningProvider, startProvider } from "gestaltd/testing";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { provider } from "../../providers/indexeddb/relationaldb/provider.js";
import { MariaDb } from "../support/mariadb.js";
import { describeNeeding, MARIADB, POSTGRES } from "../support/needs.js";
import { Postgres } from "../support/postgres.js";

for (const [title, need, Server] of [
  ["PostgreSQL", POSTGRES, Postgres],
  ["MariaDB", MARIADB, MariaDb],
] as const) {
  describeNeeding(`relationaldb on ${title}`, [need], () => {
    const server = new Server();
    beforeAll(() => server.start());
    afterAll(() => server.dispose());

    test("a batch spans dbs", async () => {
      const running = await startProvider(provider, { dsn: await server.newDatabase() });
      const db = new IndexedDB(running.channel);
      const stores = ["_gestaltd/a", "agent.simple/a", "Odd name/a"];
      await db.batch({ writes: stores.map((store) => ({ store, put: { id: store } })) });
      for (const store of stores) expect(await db.objectStore(store).getAllKeys()).toEqual([store]);
      await running.close();
    });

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
  });
}
