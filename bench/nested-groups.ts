import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import Sqlite from "better-sqlite3";
import { Authorization, type Relationship } from "../sdk/authorization/index.js";
import { type SpawnedProvider, spawnProvider } from "../sdk/testing/index.js";
import { type Benchmark, mediansInTurns, millisecondsOf } from "./figure.js";

const FEW = 100_000;
const MANY = 1_000_000;
/** Of one team: a document, a chain of groups, and members at its end. */
const TEAM_RELATIONSHIPS = 20;
const GROUPS = 4;
/** As long as a team's name. */
const PATTERN = "PATTERN";
const WARM_UP = 200;
const ROUNDS = 2001;
/** A prime, so that stepping by it visits every team before any comes again. */
const STRIDE = 7919;

const MODEL = `model
  schema 1.1
type user
type group
  relations
    define member: [user, group#member]
type document
  relations
    define viewer: [user, group#member]
`;

/** The same check on two SQLite databases, one with ten times the relationships of the other. */
export const nestedGroups: Benchmark = async () => {
  const folder = await mkdtemp(join(tmpdir(), "gestalt-bench-"));
  const fileOf = (count: number) => join(folder, `${count}.db`);
  const running: SpawnedProvider[] = [];
  const stopAll = async () => {
    for (const provider of running.splice(0).reverse()) await provider.close();
  };
  const open = async (count: number) => {
    const dsn = `sqlite://${fileOf(count)}`;
    const storage = await spawnProvider(commandOf("indexeddb/relationaldb"), { dsn });
    running.push(storage);
    const env = { GESTALT_INDEXEDDB_SOCKET: storage.socketPath };
    const engine = await spawnProvider(commandOf("authorization/indexeddb"), {}, { env });
    running.push(engine);
    return new Authorization(engine.channel);
  };
  try {
    for (const count of [FEW, MANY]) {
      const authorization = await open(count);
      await authorization.writeModel(MODEL);
      await authorization.writeRelationships({ writes: teamOf(PATTERN) });
      await stopAll();
      copyTeam(fileOf(count), count / TEAM_RELATIONSHIPS);
    }
    const checks = { few: checker(await open(FEW), FEW), many: checker(await open(MANY), MANY) };
    await mediansInTurns(WARM_UP, checks);
    const cost = await mediansInTurns(ROUNDS, checks);
    return [
      {
        name: `A check through ${GROUPS} nested groups, of 1,000,000 relationships to of 100,000`,
        unit: "ms",
        measured: cost("many"),
        baseline: cost("few"),
        target: { atMost: 1.5 },
      },
    ];
  } finally {
    await stopAll();
    await rm(folder, { recursive: true, force: true });
  }
};

function commandOf(provider: string): [string, string] {
  const main = new URL(`../providers/${provider}/main.js`, import.meta.url);
  return [process.execPath, fileURLToPath(main)];
}

const nameOf = (team: number) => `${team}`.padStart(PATTERN.length, "0");

function teamOf(team: string): Relationship[] {
  const group = (level: number) => `group:${team}-${level}`;
  return Array.from({ length: TEAM_RELATIONSHIPS }, (_, at) => ({
    subject: at < GROUPS ? `${group(at)}#member` : `user:${team}-${at}`,
    relation: at === 0 ? "viewer" : "member",
    resource: at === 0 ? `document:${team}` : group(Math.min(at, GROUPS) - 1),
  }));
}

/**
 * Copies the rows that the providers stored for one team, under the names of all. Writing a million
 * relationships through the providers gives the same rows, and takes minutes.
 */
function copyTeam(file: string, teams: number): void {
  const database = new Sqlite(file);
  const rows = database
    .prepare<[Buffer], { space: string; key: Buffer; value: Buffer }>(
      "DELETE FROM entries WHERE instr(key, ?) RETURNING space, key, value",
    )
    .all(Buffer.from(PATTERN));
  const insert = database.prepare("INSERT INTO entries VALUES (?, ?, ?)");
  const renamed = (bytes: Buffer, team: number) =>
    Buffer.from(bytes.toString("latin1").replaceAll(PATTERN, nameOf(team)), "latin1");
  database.transaction(() => {
    for (let team = 0; team < teams; team++) {
      for (const { space, key, value } of rows) {
        insert.run(space, renamed(key, team), renamed(value, team));
      }
    }
  })();
  database.close();
}

/** Each call asks about a team that none before it did. */
function checker(authorization: Authorization, count: number): () => Promise<number> {
  let team = 0;
  return () => {
    team = (team + STRIDE) % (count / TEAM_RELATIONSHIPS);
    const name = nameOf(team);
    const check = {
      subject: `user:${name}-${GROUPS}`,
      action: "viewer",
      resource: `document:${name}`,
    };
    return millisecondsOf(async () => {
      if (!(await authorization.check(check))) throw new Error(`${check.subject} was denied`);
    });
  };
}
