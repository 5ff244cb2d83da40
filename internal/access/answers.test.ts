import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Answers } from "./answers.js";

beforeEach(() => void vi.useFakeTimers({ toFake: ["performance"] }));
afterEach(() => void vi.useRealTimers());

/** A source whose answer is its revision, and which is asked every 100 ms. */
function source({ hasRevision = true } = {}) {
  const state = { revision: "1", down: false, asked: 0 };
  const read = async () => {
    if (state.down) throw new Error("down");
    return state.revision;
  };
  const answers = new Answers(hasRevision ? read : undefined);
  const ask = () =>
    answers.remember("key", async () => {
      state.asked++;
      return [await read()];
    });
  async function after(ms: number) {
    for (let passed = 0; passed < ms; passed += 100) {
      await ask().catch(() => {});
      vi.advanceTimersByTime(100);
    }
    return ask();
  }
  return { state, answers, ask, after };
}

test("an answer is kept for as long as the revision stands", async () => {
  const { state, after } = source();
  await after(200);
  const { asked } = state;
  expect(await after(60_000)).toEqual(["1"]);
  expect(state.asked).toBe(asked);
});

test.each([true, false])("another's write shows in 500 ms (revision: %s)", async (hasRevision) => {
  const { state, after } = source({ hasRevision });
  for (const [at, revision] of ["2", "3", "4", "5"].entries()) {
    await after(1000 + 100 * at);
    state.revision = revision;
    expect(await after(500)).toEqual([revision]);
  }
});

test("the first question after a pause is not answered from before it", async () => {
  const { state, ask, after } = source();
  await after(1000);
  state.revision = "2";
  vi.advanceTimersByTime(500);
  expect(await ask()).toEqual(["2"]);
});

test("an outage ends what is kept, and is itself not kept", async () => {
  const { state, ask, after } = source();
  await after(1000);
  state.down = true;
  await expect(after(500)).rejects.toThrow("down");
  state.down = false;
  expect(await ask()).toEqual(["1"]);
});

test("an answer is shared while on its way, but not across a write", async () => {
  const answers = new Answers();
  let arrive;
  const slow = answers.remember(
    "key",
    () =>
      new Promise((resolve) => {
        arrive = resolve;
      }),
  );
  expect(answers.remember("key", async () => ["unasked"])).toBe(slow);
  answers.forget();
  arrive(["before"]);
  await slow;
  expect(await answers.remember("key", async () => ["after"])).toEqual(["after"]);
});
