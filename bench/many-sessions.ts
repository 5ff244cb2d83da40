import type { DaemonProcess } from "../test/support/daemon-process.js";
import { runTurn } from "../test/support/turns.js";
import { type Benchmark, mediansInTurns, millisecondsOf } from "./figure.js";
import { withDaemon } from "./subjects.js";

const FEW = 10_000;
const MANY = 100_000;
const WRITERS = 100;
const TAIL = 20;
const ROUNDS = 301;

/** The same two reads on two daemons, one with ten times the sessions of the other. */
export const manySessions: Benchmark = () =>
  withDaemon({}, (small) =>
    withDaemon({}, async (large) => {
      const [few, many] = [await fill(small, FEW), await fill(large, MANY)];
      const reads = {
        fewList: few.list,
        manyList: many.list,
        fewTail: few.tail,
        manyTail: many.tail,
      };
      const cost = await mediansInTurns(ROUNDS, reads);
      const shared = { unit: "ms", target: { atMost: 1.5 } };
      return [
        {
          ...shared,
          name: "Listing sessions, of 100,000 to of 10,000",
          measured: cost("manyList"),
          baseline: cost("fewList"),
        },
        {
          ...shared,
          name: "A turn's tail, likewise",
          measured: cost("manyTail"),
          baseline: cost("fewTail"),
        },
      ];
    }),
  );

/** Stores sessions through the API, with a turn in every hundredth, and then one long turn. */
async function fill(daemon: DaemonProcess, count: number) {
  const { sessions, turns } = daemon.client.agent;
  const write = async () => {
    for (let made = 0; made < count / WRITERS; made++) {
      if (made % 100 === 0) await runTurn(daemon, "scenario:text");
      else await sessions.create();
    }
  };
  await Promise.all(Array.from({ length: WRITERS }, write));
  const { turn, events } = await runTurn(daemon, "scenario:stream 1000 1");
  // Both then start equally cold, whatever the filling has warmed.
  await daemon.restart();
  return {
    list: () => millisecondsOf(() => sessions.list()),
    tail: () => millisecondsOf(() => turns.events(turn.id, { after: events.length - TAIL })),
  };
}
