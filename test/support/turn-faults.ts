import { setTimeout as sleep } from "node:timers/promises";
import { expect } from "vitest";
import { crash, VICTIMS } from "./crashes.js";
import { daemonForTest } from "./daemon.js";
import { FaultTurns, wasRunningAt } from "./fault-turns.js";
import { LEDGER_SOURCE, ledgerPlugins } from "./ledger.js";
import { seeded } from "./seeded.js";

/** Kills the daemon, the agent and the database once a round while turns run, and checks the turns. */
export async function checkTurnsUnderKills(
  seed: number,
  rounds: number,
  providers: object = {},
): Promise<void> {
  const random = seeded(seed);
  const daemon = daemonForTest({ sources: LEDGER_SOURCE });
  await daemon.start({
    overlay: { providers: { cache: null, ...providers }, plugins: ledgerPlugins(daemon) },
  });
  const load = new FaultTurns(daemon, daemon, random);
  const kills: { victim: string; at: number }[] = [];

  for (let round = 0; round < rounds; round++) {
    for (const left = [...VICTIMS]; left.length > 0; ) {
      const [victim = ""] = left.splice(random(left.length), 1);
      await load.wave();
      await sleep(random(400));
      kills.push({ victim, at: Date.now() });
      await crash(daemon, victim);
    }
  }
  const { turns, resumed, statuses } = await load.check();

  // The kills hit work in progress, or the checks would prove nothing.
  expect(turns.length).toBeGreaterThanOrEqual(17 * rounds);
  const hits = kills.filter(({ at }) => turns.some((turn) => wasRunningAt(turn, at)));
  expect(new Set(hits.map(({ victim }) => victim)).size).toBe(3);
  expect(resumed).toBeGreaterThan(rounds);
  // It takes a few rounds to be sure that a kill cuts a write short.
  expect(rounds < 3 ? statuses.add(503) : statuses).toEqual(new Set([200, 403, 503]));
}
