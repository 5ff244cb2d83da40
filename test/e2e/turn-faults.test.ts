// FAULT_SEED picks the turns, the order of the kills and their moments. FAULT_ROUNDS makes a run longer.
import { test } from "vitest";
import { checkTurnsUnderKills } from "../support/turn-faults.js";

const SEED = Number(process.env.FAULT_SEED ?? 1);
const ROUNDS = Number(process.env.FAULT_ROUNDS ?? 3);

test(
  `turns survive SIGKILL of the daemon, the agent and the database (seed ${SEED})`,
  {
    timeout: ROUNDS * 40_000,
  },
  () => checkTurnsUnderKills(SEED, ROUNDS),
);
