// FAULT_SEED picks the turns, the order of the faults, their victims and their moments.
// FAULT_ROUNDS makes a run longer.
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import type { TurnEvent } from "../../sdk/client/index.js";
import { crash } from "../support/crashes.js";
import type { DaemonProcess } from "../support/daemon-process.js";
import { FaultTurns, ofType, wasRunningAt } from "../support/fault-turns.js";
import { LEDGER_SOURCE, ledgerPlugins } from "../support/ledger.js";
import { describeNeeding, POSTGRES } from "../support/needs.js";
import { Postgres } from "../support/postgres.js";
import { Replicas } from "../support/replicas.js";
import { seeded } from "../support/seeded.js";

const SEED = Number(process.env.FAULT_SEED ?? 1);
const ROUNDS = Number(process.env.FAULT_ROUNDS ?? 1);

interface Scene {
  readonly postgres: Postgres;
  readonly replicas: Replicas;
  readonly victim: DaemonProcess;
  /** The events of a turn that runs on the victim when the fault begins. */
  readonly witness: readonly TurnEvent[];
}

const takenOver = ({ witness }: Scene) =>
  expect.poll(() => ofType(witness, /^turn.resumed/), { timeout: 40_000 }).not.toEqual([]);

async function replace(scene: Scene, signal: NodeJS.Signals) {
  await scene.victim.stop(signal);
  // Before it is back, so that the heir is another replica.
  await takenOver(scene);
  await scene.victim.start();
}

async function whileFrozen(scene: Scene, meanwhile = async () => {}) {
  scene.replicas.freeze(scene.victim);
  await meanwhile();
  await takenOver(scene);
  scene.replicas.thaw(scene.victim);
}

async function restartDatabase({ postgres, replicas }: Scene, how: "cleanly" | "crash") {
  // Only the recovery from a crash empties such a table.
  await postgres.query("DROP TABLE IF EXISTS mark; CREATE UNLOGGED TABLE mark AS SELECT 1");
  await postgres.stop(how);
  await expect(replicas.client.agent.sessions.create({})).rejects.toMatchObject({ status: 503 });
  await postgres.start();
  expect((await postgres.query("TABLE mark")).rowCount).toBe(how === "crash" ? 0 : 1);
}

/** Each fails unless it has had its effect. */
const FAULTS: Record<string, (scene: Scene) => Promise<unknown>> = {
  "a replica is killed": (scene) => replace(scene, "SIGKILL"),
  "a replica is stopped": (scene) => replace(scene, "SIGTERM"),
  "a replica freezes": (scene) => whileFrozen(scene),
  "an agent is killed": (scene) => crash(scene.victim, "simple").then(() => takenOver(scene)),
  "a storage provider is killed": ({ victim }) => crash(victim, "main"),
  "the database crashes": (scene) => restartDatabase(scene, "crash"),
  "the database restarts while a replica is frozen": (scene) =>
    whileFrozen(scene, () => restartDatabase(scene, "cleanly")),
};

describeNeeding("three replicas on PostgreSQL", [POSTGRES], () => {
  test(`turns survive the loss of replicas and of the database (seed ${SEED})`, {
    timeout: ROUNDS * 240_000,
  }, async () => {
    const random = seeded(SEED);
    const postgres = new Postgres();
    onTestFinished(() => postgres.dispose());
    const replicas = new Replicas(3);
    onTestFinished(() => replicas.dispose());
    const [first] = replicas.all;
    await replicas.start(await (await postgres.start()).newDatabase(), {
      sources: LEDGER_SOURCE,
      overlay: { providers: { cache: null, authorization: null }, plugins: ledgerPlugins(first) },
    });
    const load = new FaultTurns(replicas, first, random);
    const faults: { name: string; at: number; turnId: string }[] = [];
    const readiness = () =>
      Promise.all(replicas.all.map(async ({ url }) => (await fetch(`${url}/ready`)).status));

    for (let round = 0; round < ROUNDS; round++) {
      for (const left = Object.entries(FAULTS); left.length > 0; ) {
        const [[name, fault]] = left.splice(random(left.length), 1);
        const victim = replicas.all[random(replicas.all.length)];
        await load.wave();
        const witness = await load.witness(victim);
        await sleep(random(400));
        faults.push({ name, at: Date.now(), turnId: witness[0].turnId });
        await fault({ postgres, replicas, victim, witness });
        await expect.poll(readiness, { interval: 100 }).toEqual([200, 200, 200]);
      }
    }
    const { turns, resumed, statuses } = await load.check();

    expect(turns.length).toBeGreaterThanOrEqual(50);
    for (const { name, at, turnId } of faults) {
      const witness = turns.find(({ id }) => id === turnId);
      expect(wasRunningAt(witness, at), `a turn ran when ${name}`).toBe(true);
    }
    expect(resumed).toBeGreaterThanOrEqual(5 * ROUNDS);
    expect([...statuses]).toEqual(expect.arrayContaining([200, 403]));
  });
});
