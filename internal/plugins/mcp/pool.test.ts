import { expect, onTestFinished, test, vi } from "vitest";
import { Pool } from "./pool.js";

function open() {
  const events: string[] = [];
  const pool = new Pool({
    ...{ server: "the server", maxLinks: 2, keyOf: ({ key }) => key },
    dial({ key }) {
      events.push(`open ${key}`);
      return {
        ...{ client: Promise.resolve({}), idleMs: 1000, isUsable: () => true, begin() {} },
        close: async () => void events.push(`close ${key}`),
      };
    },
  });
  const use = (key: string, work = async () => key) =>
    pool.use({ credential: { key }, deadline: Date.now() + 60_000, safe: false }, work);
  return { events, use };
}

test("a full pool closes its longest idle link, and refuses when none is idle", async () => {
  const { events, use } = open();
  for (const key of ["a", "b", "a", "c"]) await use(key);
  expect(events).toEqual(["open a", "open b", "open c", "close b"]);
  for (const key of ["a", "c"]) void use(key, () => new Promise(() => {}));
  await expect(use("d")).rejects.toMatchObject({ code: "resource_exhausted" });
});

test("a link is closed once it has been idle, and never under a request", async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const { events, use } = open();
  await use("a");
  void use("a", () => new Promise((resolve) => setTimeout(resolve, 5000)));
  await vi.advanceTimersByTimeAsync(5999);
  expect(events).toEqual(["open a"]);
  await vi.advanceTimersByTimeAsync(1);
  expect(events).toEqual(["open a", "close a"]);
});
