import { eventually } from "../sdk/testing/contract.js";
import type { DaemonProcess } from "../test/support/daemon-process.js";
import { type Benchmark, median, mediansInTurns, millisecondsOf } from "./figure.js";
import { fill, withDaemon } from "./subjects.js";

const ROUNDS = 9;
const EVENTS = 20;
const TYPE = "item.changed";

const local = { source: "indexeddb", indexeddb: { provider: "main", db: "workflow" } };
const options = { overlay: { providers: { workflow: { local }, agent: { simple: null } } } };
const target = { plugin: { name: "notes", operation: "list" } };

/** All triggers have the event's type and source, and one has its subject. */
export const workflowEvents: Benchmark = () =>
  withDaemon(options, (small) =>
    withDaemon(options, async (large) => {
      const cost = await mediansInTurns(ROUNDS, {
        small: await publisherTo(small, 1000),
        large: await publisherTo(large, 10_000),
      });
      return [
        {
          name: "Publishing an event with 10,000 triggers, to 1,000",
          unit: "ms",
          measured: cost("large"),
          baseline: cost("small"),
          target: { atMost: 1.5 },
        },
      ];
    }),
  );

async function publisherTo({ client }: DaemonProcess, triggers: number) {
  const { workflows } = client;
  const matchOf = (index: number) => ({ type: TYPE, source: "bench", subject: `item-${index}` });
  const ids: string[] = [];
  await fill(triggers, async (index) => {
    ids[index] = (await workflows.triggers.create({ match: matchOf(index), target })).id;
  });
  let published = 0;
  return async () => {
    const times: number[] = [];
    while (times.length < EVENTS) {
      const index = Math.floor((published++ * triggers) / (ROUNDS * EVENTS));
      times.push(await millisecondsOf(() => workflows.publish(matchOf(index))));
      // Each event must have made its run, and no run may be in the way of the next measurement.
      await eventually("the event's run to succeed", async () => {
        const { items } = await workflows.runs.list({ triggerId: ids[index] ?? "" });
        return items.length === 1 && items[0]?.status === "succeeded";
      });
    }
    return median(times);
  };
}
