import { startTurn } from "../test/support/turns.js";
import { type Benchmark, millisecondsOf } from "./figure.js";
import { peakMegabytes } from "./memory.js";
import { drainExpecting, openStream } from "./reader.js";
import { withDaemon } from "./subjects.js";

/** 40 MB for each reader, far more than the sockets' buffers hold. */
const EVENTS = 20_000;
const BULK_AGENT = {
  overlay: { providers: { agent: { simple: null, bulk: { source: "./bulk", indexeddb: {} } } } },
  sources: { bulk: "agent:test/fixtures/bulk-agent.ts" },
};
const STALLED_READERS = 10;

/** One reader takes a long turn as fast as it comes, with and without others that read nothing. */
export const slowReader: Benchmark = async () => {
  const alone = await readBeside(0);
  const beside = await readBeside(STALLED_READERS);
  const target = { atMost: 1.25 };
  return [
    {
      name: `A reader beside ${STALLED_READERS} stalled ones, to alone`,
      unit: "ms",
      measured: beside.elapsed,
      baseline: alone.elapsed,
      target,
    },
    {
      name: "The next turn, while they stay stalled, to alone",
      unit: "ms",
      measured: beside.later,
      baseline: alone.later,
      target,
    },
    {
      name: "The daemon's peak memory then, to alone",
      unit: "MB",
      measured: beside.memory,
      baseline: alone.memory,
      target,
    },
  ];
};

function readBeside(stalledReaders: number) {
  return withDaemon(BULK_AGENT, async (daemon) => {
    const { id } = await startTurn(daemon, String(EVENTS));
    const open = () => openStream(daemon, id);
    const stalled = await Promise.all(Array.from({ length: stalledReaders }, open));
    const elapsed = await millisecondsOf(async () => drainExpecting(await open(), "done"));
    const next = await startTurn(daemon, String(EVENTS));
    const later = await millisecondsOf(async () =>
      drainExpecting(await openStream(daemon, next.id), "done"),
    );
    const memory = peakMegabytes(daemon.pid);
    const [late, ...others] = stalled;
    for (const stream of others) stream.destroy();
    if (late) await drainExpecting(late, "done");
    return { elapsed, later, memory };
  });
}
