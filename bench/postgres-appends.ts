import { spawnSync } from "node:child_process";
import { randomBytes, randomUUID } from "node:crypto";
import { fileURLToPath } from "node:url";
import pg from "pg";
import { childKey } from "../sdk/agent/records.js";
import { unchanged } from "../sdk/agent/store.js";
import { IndexedDB } from "../sdk/indexeddb/index.js";
import { spawnProvider } from "../sdk/testing/index.js";
import { Postgres, postgresProgram } from "../test/support/postgres.js";
import { type Benchmark, type Figure, mediansInTurns, millisecondsOf } from "./figure.js";

const TURNS = 100;
const EVENTS_A_TURN = 60;
/** About an encoded delta of text. */
const EVENT_BYTES = 150;
const ROUNDS = 7;
const MAIN = fileURLToPath(new URL("../providers/indexeddb/relationaldb/main.js", import.meta.url));

const turns = { name: "agent.bench/turns" };
const events = { name: "agent.bench/turn_events" };

type Event = { id: string; bytes: Buffer };

/** Events appended through the storage provider's process, against plain INSERTs of the same rows. */
export const postgresAppends: Benchmark = async () => {
  if (spawnSync(postgresProgram("postgres"), ["--version"]).status !== 0) {
    console.error('postgres-appends needs PostgreSQL; run ".ci/install-services postgres"');
    process.exitCode = 1;
    return [];
  }
  const server = new Postgres();
  try {
    const dsn = await (await server.start()).newDatabase();
    const storage = await spawnProvider([process.execPath, MAIN], { dsn });
    const client = new pg.Client(dsn);
    try {
      await client.connect();
      await client.query("CREATE TABLE events (id bytea PRIMARY KEY, bytes bytea NOT NULL)");
      return [await compare(new IndexedDB(storage.channel), client)];
    } finally {
      await Promise.all([client.end(), storage.close()]);
    }
  } finally {
    await server.dispose();
  }
};

async function compare(db: IndexedDB, client: pg.Client): Promise<Figure> {
  const measurements = { appended: () => append(db), inserted: () => insert(client) };
  await mediansInTurns(1, measurements);
  const rate = await mediansInTurns(ROUNDS, measurements);
  const stored = await db.objectStore(events.name).count();
  if (stored !== (ROUNDS + 1) * TURNS * EVENTS_A_TURN)
    throw new Error(`${stored} events are stored`);
  return {
    name: `Event appends of ${TURNS} turns on PostgreSQL, to INSERTs of ${TURNS} rows each`,
    unit: "events/s",
    measured: rate("appended"),
    baseline: rate("inserted"),
    target: { atLeast: 0.3 },
  };
}

function newTurns() {
  const bytes = randomBytes(EVENT_BYTES);
  return Array.from({ length: TURNS }, () => {
    const id = randomUUID();
    const eventAt = (seq: number): Event => ({ id: childKey(id, seq), bytes });
    return { record: { id, revision: randomUUID() }, eventAt };
  });
}

const rateOf = async (work: () => Promise<unknown>) =>
  (TURNS * EVENTS_A_TURN * 1000) / (await millisecondsOf(work));

/** Each event is a call of its own, on the condition that the turn has not changed hands. */
async function append(db: IndexedDB): Promise<number> {
  const running = newTurns();
  await db.batch({ writes: running.map(({ record }) => ({ store: turns.name, add: record })) });
  return rateOf(() =>
    Promise.all(
      running.map(async ({ record, eventAt }) => {
        for (let seq = 1; seq <= EVENTS_A_TURN; seq++) {
          await db.batch({
            preconditions: [unchanged(turns, record)],
            writes: [{ store: events.name, add: eventAt(seq) }],
          });
        }
      }),
    ),
  );
}

/** One prepared statement for the next event of every turn: the largest group that appends can form. */
function insert(client: pg.Client): Promise<number> {
  const running = newTurns();
  const rows = running.map((_, at) => `($${2 * at + 1}, $${2 * at + 2})`);
  const statement = { name: "insert", text: `INSERT INTO events VALUES ${rows}` };
  return rateOf(async () => {
    for (let seq = 1; seq <= EVENTS_A_TURN; seq++) {
      const batch = running.map(({ eventAt }) => eventAt(seq));
      const values = batch.flatMap(({ id, bytes }) => [Buffer.from(id), bytes]);
      await client.query({ ...statement, values });
    }
  });
}
