import { countTo, startTurn } from "../test/support/turns.js";
import { type Benchmark, millisecondsOf } from "./figure.js";
import { peakMegabytes } from "./memory.js";
import { drainExpecting, openStream } from "./reader.js";
import { withDaemon } from "./subjects.js";

const DELTAS = 100_000;
/** With fewer events, the sockets' buffers might hold them all, and no reader would be stalled. */
const MIN_STREAM_BYTES = 20e6;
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
      name: "The daemon's peak memory then, to alone",
      unit: "MB",
      measured: beside.memory,
      baseline: alone.memory,
      target,
    },
  ];
};

function readBeside(stalledReaders: number) {
  return withDaemon({}, async (daemon) => {
    const { id } = await startTurn(daemon, `scenario:stream ${DELTAS} 0`);
    const open = () => openStream(daemon, id);
    const stalled = await Promise.all(Array.from({ length: stalledReaders }, open));
    const prompt = await open();
    const { socket } = prompt;
    const elapsed = await millisecondsOf(() => drainExpecting(prompt, countTo(DELTAS)));
    if (socket.bytesRead < MIN_STREAM_BYTES) throw new Error("the turn was too short to stall on");
    const memory = peakMegabytes(daemon.pid);
    const [late, ...others] = stalled;
    for (const stream of others) stream.destroy();
    if (late) await drainExpecting(late, countTo(DELTAS));
    return { elapsed, memory };
  });
}
