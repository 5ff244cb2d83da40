import type { DaemonProcess } from "../test/support/daemon-process.js";
import { countTo, startTurn } from "../test/support/turns.js";
import { type Benchmark, millisecondsOf } from "./figure.js";
import { peakMegabytes } from "./memory.js";
import { drainExpecting, openStream } from "./reader.js";
import { withDaemon } from "./subjects.js";

const TURNS = 500;
const DELTAS = 200;
const INTERVAL_MS = 100;
const MEMORY_BUDGET_MB = 300;

/** Twice on one daemon: just after its start, and again with its code warm. */
export const concurrentTurns: Benchmark = () =>
  withDaemon({}, async (daemon) => {
    const script = { unit: "ms", baseline: DELTAS * INTERVAL_MS, target: { atMost: 1.25 } };
    return [
      {
        ...script,
        name: `${TURNS} streamed turns, to their script`,
        measured: await streamAll(daemon),
      },
      { ...script, name: "The same again, on the warm daemon", measured: await streamAll(daemon) },
      {
        name: "The daemon's peak memory then, to its budget",
        unit: "MB",
        measured: peakMegabytes(daemon.pid),
        baseline: MEMORY_BUDGET_MB,
        target: { atMost: 1 },
      },
    ];
  });

/** From the first request for a turn until the last reader has all its text. */
async function streamAll(daemon: DaemonProcess): Promise<number> {
  const create = () => daemon.client.agent.sessions.create();
  const sessions = await Promise.all(Array.from({ length: TURNS }, create));
  return millisecondsOf(() => Promise.all(sessions.map(({ id }) => streamTurn(daemon, id))));
}

async function streamTurn(daemon: DaemonProcess, sessionId: string): Promise<void> {
  const turn = await startTurn(daemon, `scenario:stream ${DELTAS} ${INTERVAL_MS}`, { sessionId });
  await drainExpecting(await openStream(daemon, turn.id), countTo(DELTAS));
}
