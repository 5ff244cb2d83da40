// FAULT_SEED picks the turns, the order of the kills and their moments. FAULT_ROUNDS makes a run longer.
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { crash, VICTIMS } from "../support/crashes.js";
import { daemonForTest } from "../support/daemon.js";
import { FaultTurns, wasRunningAt } from "../support/fault-turns.js";
import { LEDGER_SOURCE, ledgerPlugins } from "../support/ledger.js";
import { seeded } from "../support/seeded.js";

const SEED = Number(process.env.FAULT_SEED ?? 1);
const ROUNDS = Number(process.env.FAULT_ROUNDS ?? 3);

test(`turns survive SIGKILL of the daemon, the agent and the database (seed ${SEED})`, {
  timeout: ROUNDS * 40_000,
}, async () => {
  const random = seeded(SEED);
  const daemon = daemonForTest({ sources: LEDGER_SOURCE });
  await daemon.start({ overlay: { providers: { cache: null }, plugins: ledgerPlugins(daemon) } });
  const load = new FaultTurns(daemon, daemon, random);
  const kills: { victim: string; at: number }[] = [];

  for (let round = 0; round < ROUNDS; round++) {
    for (const left = [...VICTIMS]; left.length > 0; ) {
      const [victim] = left.splice(random(left.length), 1);
      await load.wave();
      await sleep(random(400));
      kills.push({ victim, at: Date.now() });
      await crash(daemon, victim);
    }
  }
  const { turns, resumed, statuses } = await load.check();

  // The kills hit work in progress, or the checks would prove nothing.
  expect(turns.length).toBeGreaterThanOrEqual(50);
  const hits = kills.filter(({ at }) => turns.some((turn) => wasRunningAt(turn, at)));
  expect(new Set(hits.map(({ victim }) => victim)).size).toBe(3);
  expect(resumed).toBeGreaterThan(ROUNDS);
  expect(statuses).toEqual(new Set([200, 403, 503]));
});
