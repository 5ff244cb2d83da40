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

/** From the first request for a turn until the last reader has all its text, on a fresh daemon. */
export const concurrentTurns: Benchmark = () =>
  withDaemon({}, async (daemon) => {
    const create = () => daemon.client.agent.sessions.create();
    const sessions = await Promise.all(Array.from({ length: TURNS }, create));
    const elapsed = await millisecondsOf(() =>
      Promise.all(sessions.map(({ id }) => streamTurn(daemon, id))),
    );
    return [
      {
        name: `${TURNS} streamed turns, to their script`,
        unit: "ms",
        measured: elapsed,
        baseline: DELTAS * INTERVAL_MS,
        target: { atMost: 1.25 },
      },
      {
        name: "The daemon's peak memory then, to its budget",
        unit: "MB",
        measured: peakMegabytes(daemon.pid),
        baseline: MEMORY_BUDGET_MB,
        target: { atMost: 1 },
      },
    ];
  });

async function streamTurn(daemon: DaemonProcess, sessionId: string): Promise<void> {
  const turn = await startTurn(daemon, `scenario:stream ${DELTAS} ${INTERVAL_MS}`, { sessionId });
  await drainExpecting(await openStream(daemon, turn.id), countTo(DELTAS));
}
