import { setTimeout as sleep } from "node:timers/promises";
import { IndexedDB } from "../sdk/indexeddb/index.js";
import type { Channel } from "../sdk/rpc/index.js";
import { Fixture } from "../sdk/testing/workflow/fixture.js";
import { serveHostServices } from "../sdk/testing/workflow/host-stand-in.js";
import { startEngine } from "../test/support/workflow-engine.js";
import type { Benchmark, Figure } from "./figure.js";
import { fill } from "./subjects.js";

const WINDOW_MS = 10_000;
/** Ten times the default pace, and a sweep every second, so that the window holds many of each. */
const SETTINGS = { pollIntervalMs: 100, sweepMs: 1000 };
/** Timers drift, so two windows may differ by a few polls. */
const TARGET = { atMost: 1.1 };

/** Counts what the engine of workflow/indexeddb asks of its storage, from a restart on. */
export const idleSchedules: Benchmark = () =>
  withSchedules(10, (small) =>
    // Both share one window and one event loop, so a busy machine delays their timers alike.
    withSchedules(10_000, async (large) => figuresOf(...(await Promise.all([small(), large()])))),
  );

interface Work {
  calls: number;
  bytes: number;
}

function figuresOf(few: Work, many: Work): Figure[] {
  const name = (what: string) => `${what} in 10 s with 10,000 idle schedules, to 10`;
  return [
    {
      name: name("Storage calls"),
      unit: "calls",
      measured: many.calls,
      baseline: few.calls,
      target: TARGET,
    },
    {
      name: name("Bytes read"),
      unit: "bytes",
      measured: many.bytes,
      baseline: few.bytes,
      target: TARGET,
    },
  ];
}

async function withSchedules<Result>(
  schedules: number,
  use: (measure: () => Promise<Work>) => Promise<Result>,
): Promise<Result> {
  let work = { calls: 0, bytes: 0 };
  const counted = (channel: Channel) =>
    new IndexedDB({
      async unary(method, request, options) {
        work.calls++;
        const answer = await channel.unary(method, request, options);
        work.bytes += answer.length;
        return answer;
      },
      stream() {
        throw new Error("the engine opened a stream, which this benchmark does not count");
      },
      close() {},
    });
  const { env, host, close } = await serveHostServices();
  const provider = new Fixture(() => startEngine(env, SETTINGS, counted), host);
  try {
    await provider.restart();
    const cron = `0 ${(new Date().getUTCHours() + 12) % 24} * * *`;
    await fill(schedules, () => provider.schedule({ cron }));
    await provider.stop();
    return await use(async () => {
      work = { calls: 0, bytes: 0 };
      await provider.restart();
      await sleep(WINDOW_MS);
      return { ...work };
    });
  } finally {
    await provider.stop().finally(close);
  }
}
