import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { GestaltError } from "../../../sdk/errors.js";
import { ExportQueue, TryLaterError } from "./queue.js";

// The fake clock does not reach this module by itself.
vi.mock("node:timers/promises", () => ({
  setTimeout: (ms, _value, { signal }) =>
    new Promise((resolve) => {
      setTimeout(resolve, ms);
      signal.onabort = resolve;
    }),
}));
beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const MIB = 1024 * 1024;

function queueOf(send: (batch: number[]) => Promise<number>) {
  const log = { warn: vi.fn(), info: vi.fn() };
  const spilled: number[] = [];
  const spill = (item: number) => spilled.push(item);
  const queue = new ExportQueue({ label: "things", log, send, spill, sizeOf: () => MIB });
  return { queue, log, spilled };
}

test("an outage holds 16 MiB, is reported once a minute, and loses nothing", async () => {
  const delivered: number[] = [];
  let down = true;
  const { queue, log, spilled } = queueOf(async (batch) => {
    if (down) throw new TryLaterError("away");
    delivered.push(...batch);
    return 0;
  });
  const items = Array.from({ length: 600 }, (_, second) => second);
  for (const item of items) {
    queue.add(item);
    await vi.advanceTimersByTimeAsync(1000);
  }
  expect(log.warn.mock.calls.length).toBeGreaterThan(5);
  expect(log.warn.mock.calls.length).toBeLessThanOrEqual(10);
  down = false;
  await vi.advanceTimersByTimeAsync(31_000);
  expect([delivered, spilled]).toEqual([items.slice(0, 16), items.slice(16)]);
  const reports = [...log.warn.mock.calls, ...log.info.mock.calls];
  expect(reports.reduce((sum, [fields]) => sum + (fields.written_to_stdout ?? 0), 0)).toBe(584);
  expect(log.info).toHaveBeenCalledOnce();
});

test("a collector that asks for a pause gets it", async () => {
  const send = vi
    .fn()
    .mockRejectedValueOnce(new TryLaterError("busy", 20_000))
    .mockResolvedValue(0);
  queueOf(send).queue.add(1);
  await vi.advanceTimersByTimeAsync(20_000);
  expect(send).toHaveBeenCalledTimes(1);
  await vi.advanceTimersByTimeAsync(1000);
  expect(send).toHaveBeenCalledTimes(2);
});

test("a batch that got no answer is kept, and given up on closing", async () => {
  const send = vi
    .fn()
    .mockRejectedValueOnce(new GestaltError("deadline_exceeded", "no answer"))
    .mockReturnValue(new Promise(() => {}));
  const { queue, spilled } = queueOf(send);
  queue.add(1);
  await vi.advanceTimersByTimeAsync(5000);
  expect([queue.isStalled, spilled]).toEqual([true, []]);
  await Promise.all([queue.close(2000), vi.advanceTimersByTimeAsync(2000)]);
  queue.add(2);
  expect(spilled).toEqual([1, 2]);
});
