import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { Authorization, type Relationship } from "../sdk/authorization/index.js";
import { MAX_CHANGES } from "../sdk/authorization/limits.js";
import { type SpawnedProvider, spawnProvider } from "../sdk/testing/index.js";
import { type Benchmark, mediansInTurns, millisecondsOf } from "./figure.js";

const FEW = 100_000;
const MANY = 1_000_000;
/** Of one team: a document, a chain of groups, and members at its end. */
const TEAM_RELATIONSHIPS = 20;
const GROUPS = 4;
const WRITERS = 3;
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
  const running: SpawnedProvider[] = [];
  const stopAll = async () => {
    for (const provider of running.splice(0).reverse()) await provider.close();
  };
  const open = async (count: number) => {
    const dsn = `sqlite://${join(folder, `${count}.db`)}`;
    const storage = await spawnProvider(commandOf("indexeddb/relationaldb"), { dsn });
    running.push(storage);
    const env = { GESTALT_INDEXEDDB_SOCKET: storage.socketPath };
    const engine = await spawnProvider(commandOf("authorization/indexeddb"), {}, { env });
    running.push(engine);
    return new Authorization(engine.channel);
  };
  try {
    for (const count of [FEW, MANY]) await fill(await open(count), count);
    // Both then start equally cold, whatever the filling has warmed.
    await stopAll();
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

function teamOf(team: number): Relationship[] {
  const group = (level: number) => `group:${team}-${level}`;
  return Array.from({ length: TEAM_RELATIONSHIPS }, (_, at) => ({
    subject: at < GROUPS ? `${group(at)}#member` : `user:${team}-${at}`,
    relation: at === 0 ? "viewer" : "member",
    resource: at === 0 ? `document:${team}` : group(Math.min(at, GROUPS) - 1),
  }));
}

async function fill(authorization: Authorization, count: number): Promise<void> {
  await authorization.writeModel(MODEL);
  const length = MAX_CHANGES / TEAM_RELATIONSHIPS;
  let team = 0;
  const write = async () => {
    while (team * TEAM_RELATIONSHIPS < count) {
      const writes = Array.from({ length }, () => teamOf(team++)).flat();
      await authorization.writeRelationships({ writes });
    }
  };
  await Promise.all(Array.from({ length: WRITERS }, write));
}

/** Each call asks about a team that none before it did. */
function checker(authorization: Authorization, count: number): () => Promise<number> {
  let team = 0;
  return () => {
    team = (team + STRIDE) % (count / TEAM_RELATIONSHIPS);
    const check = {
      subject: `user:${team}-${GROUPS}`,
      action: "viewer",
      resource: `document:${team}`,
    };
    return millisecondsOf(async () => {
      if (!(await authorization.check(check))) throw new Error(`${check.subject} was denied`);
    });
  };
}
