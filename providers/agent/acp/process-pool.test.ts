import { expect, it } from "vitest";
import { type Kept, ProcessPool } from "./process-pool.js";

const { signal } = new AbortController();

function rig(size: number, idleMs = 60_000) {
  const pool = new ProcessPool<Kept>(size, idleMs);
  const log: string[] = [];
  const turn = (key: string, until?: Promise<unknown>, stop = signal) =>
    pool.use(key, stop, async (slot) => {
      log.push(`${slot.session ? "reuse" : "start"} ${key}`);
      slot.session ??= {
        process: { alive: true, close: async () => void log.push(`close ${key}`) },
      };
      await until;
    });
  return { pool, log, turn };
}

it("makes room by closing the process that has been idle longest", async () => {
  const { pool, log, turn } = rig(2);
  for (const key of "abac") await turn(key);
  await pool.drain();
  expect(log).toEqual([
    "start a",
    "start b",
    "reuse a",
    "close b",
    "start c",
    "close a",
    "close c",
  ]);
});

it("has a turn wait while all are busy, until it is cancelled", async () => {
  const { log, turn } = rig(1, 1);
  const stop = new AbortController();
  const first = turn("a", new Promise((done) => stop.signal.addEventListener("abort", done)));
  const [cancelled, patient] = [turn("b", undefined, stop.signal), turn("c")];
  stop.abort();
  await expect(cancelled).rejects.toThrow(/abort/);
  await Promise.all([first, patient]);
  await expect.poll(() => log).toEqual(["start a", "close a", "start c", "close c"]);
});
