import fc from "fast-check";
import { expect, test } from "vitest";
import { GestaltError, toGestaltError } from "../../sdk/errors.js";
import { commandEvents } from "./command-events.js";

const EXIT = { type: "exit", exitCode: 0, durationMs: 1 };
const SIZES = fc.array(fc.integer({ min: 1, max: 7 }), { minLength: 1 });

/** The same bytes on both streams, in chunks of these sizes. */
async function* frames(bytes, sizes, failure?: Error) {
  for (let at = 0, turn = 0; at < bytes.length; at += sizes[turn++ % sizes.length]) {
    const chunk = bytes.subarray(at, at + sizes[turn % sizes.length]);
    yield* ["stdout", "stderr"].map((type) => ({ type, bytes: chunk }));
  }
  if (failure) throw failure;
  yield EXIT;
}

async function eventsOf(source) {
  const events = [];
  for await (const batch of commandEvents(source, toGestaltError)) events.push(...batch);
  return events;
}

test("text stays whole wherever it is split", () =>
  fc.assert(
    fc.asyncProperty(fc.string({ unit: "binary" }), SIZES, async (text, sizes) => {
      const events = await eventsOf(frames(Buffer.from(`\ufeff${text}`), sizes));
      const stdout = events.filter(({ type }) => type === "stdout");
      expect(stdout.map(({ data }) => data).join("")).toBe(`\ufeff${text}`);
      expect(events.filter(({ base64 }) => base64)).toEqual([]);
    }),
    { seed: 7 },
  ));

test("any bytes can be put together again, before the exit", () =>
  fc.assert(
    fc.asyncProperty(fc.uint8Array({ maxLength: 40 }), SIZES, async (bytes, sizes) => {
      const events = await eventsOf(frames(bytes, sizes));
      const chunks = events
        .filter(({ type }) => type === "stderr")
        .map(({ data, base64 }) => (base64 ? Buffer.from(base64, "base64") : Buffer.from(data)));
      expect(Buffer.concat(chunks)).toEqual(Buffer.from(bytes));
      expect(events.at(-1)).toEqual(EXIT);
    }),
    { seed: 7 },
  ));

test("a failure is the last event, after the bytes that were waiting", async () => {
  const failure = new GestaltError("unavailable", "the runtime is down");
  expect(await eventsOf(frames(Buffer.of(0xe2), [1], failure))).toEqual([
    { type: "stdout", data: "\ufffd", base64: "4g==" },
    { type: "stderr", data: "\ufffd", base64: "4g==" },
    { type: "error", code: "unavailable", detail: "the runtime is down" },
  ]);
});
