import { randomBytes, randomUUID } from "node:crypto";
import { fileURLToPath } from "node:url";
import pg from "pg";
import { childKey } from "../sdk/agent/records.js";
import { unchanged } from "../sdk/agent/store.js";
import { IndexedDB } from "../sdk/indexeddb/index.js";
import { spawnProvider } from "../sdk/testing/index.js";
import { type Benchmark, type Figure, mediansInTurns, millisecondsOf } from "./figure.js";
import { withPostgres } from "./with-postgres.js";

const EVENTS = 6000;
const BATCH = 100;
/** About an encoded delta of text. */
const EVENT_BYTES = 150;
const ROUNDS = 7;
const MAIN = fileURLToPath(new URL("../providers/indexeddb/relationaldb/main.js", import.meta.url));

const turns = { name: "agent.bench/turns" };
const events = { name: "agent.bench/turn_events" };

/** Events appended through the storage provider's process, against plain INSERTs of the same rows. */
export const postgresAppends: Benchmark = () =>
  withPostgres("postgres-appends", async (postgres) => {
    const dsn = await postgres.newDatabase();
    const storage = await spawnProvider([process.execPath, MAIN], { dsn });
    const client = new pg.Client(dsn);
    try {
      await client.connect();
      await client.query("CREATE TABLE events (id bytea PRIMARY KEY, bytes bytea NOT NULL)");
      return await compare(new IndexedDB(storage.channel), client);
    } finally {
      await Promise.all([client.end(), storage.close()]);
    }
  });

async function compare(db: IndexedDB, client: pg.Client): Promise<Figure[]> {
  const measurements = {
    grouped: () => append(db, { turnCount: 10, eventsACall: BATCH }),
    single: () => append(db, { turnCount: BATCH, eventsACall: 1 }),
    inserted: () => insert(client),
  };
  await mediansInTurns(1, measurements);
  const rate = await mediansInTurns(ROUNDS, measurements);
  const stored = await db.objectStore(events.name).count();
  if (stored !== 2 * (ROUNDS + 1) * EVENTS) throw new Error(`${stored} events are stored`);
  const figure = (how: string, measured: number) => ({
    name: `Event appends on PostgreSQL, ${how}, to INSERTs of ${BATCH} rows`,
    unit: "events/s",
    measured,
    baseline: rate("inserted"),
    target: { atLeast: 0.3 },
  });
  return [
    figure(`${BATCH} a call from 10 turns`, rate("grouped")),
    figure(`one a call from ${BATCH} turns`, rate("single")),
  ];
}

const bytes = randomBytes(EVENT_BYTES);

const eventsOf = (turnId: string, after: number, length: number) =>
  Array.from({ length }, (_, at) => ({ id: childKey(turnId, after + at + 1), bytes }));

const rateOf = async (work: () => Promise<unknown>) =>
  (EVENTS * 1000) / (await millisecondsOf(work));

/**
 * As a turn's log does it: one call at a time, on the condition that the turn has not changed hands.
 * A turn that is faster than storage sends all that is waiting, and a slower one each event alone.
 */
async function append(
  db: IndexedDB,
  { turnCount, eventsACall }: { turnCount: number; eventsACall: number },
): Promise<number> {
  const running = Array.from({ length: turnCount }, () => ({
    id: randomUUID(),
    revision: randomUUID(),
  }));
  await db.batch({ writes: running.map((add) => ({ store: turns.name, add })) });
  const run = async (turn: (typeof running)[number]) => {
    for (let seq = 0; seq < EVENTS / turnCount; seq += eventsACall) {
      await db.batch({
        preconditions: [unchanged(turns, turn)],
        writes: eventsOf(turn.id, seq, eventsACall).map((add) => ({ store: events.name, add })),
      });
    }
  };
  return rateOf(() => Promise.all(running.map(run)));
}

/** One prepared statement, on one connection. */
function insert(client: pg.Client): Promise<number> {
  const turnId = randomUUID();
  const rows = Array.from({ length: BATCH }, (_, at) => `($${2 * at + 1}, $${2 * at + 2})`);
  const statement = { name: "insert", text: `INSERT INTO events VALUES ${rows}` };
  return rateOf(async () => {
    for (let seq = 0; seq < EVENTS; seq += BATCH) {
      const values = eventsOf(turnId, seq, BATCH).flatMap(({ id }) => [Buffer.from(id), bytes]);
      await client.query({ ...statement, values });
    }
  });
}
