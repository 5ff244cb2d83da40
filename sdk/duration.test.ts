import fc from "fast-check";
import { expect, test } from "vitest";
import { parseDuration } from "./duration.js";

test.each([
  ["500ms", 500],
  ["30s", 30_000],
  ["1.5s", 1500],
  ["1h30m", 5_400_000],
  ["30d", 2_592_000_000],
  ["0s", 0],
])("%s is %d ms", (text, ms) => expect(parseDuration(text)).toBe(ms));

test.each(["", "30", "s", "-1s", "1 s", "1w", "1s ", "1.s", "1h30"])("%j is no duration", (text) =>
  expect(parseDuration(text)).toBeUndefined(),
);

test("any number of milliseconds reads back from its units", () => {
  fc.assert(
    fc.property(fc.nat(), (ms) => {
      const part = (size: number, wrap: number) => Math.floor(ms / size) % wrap;
      const text = `${part(86_400_000, 99)}d${part(3_600_000, 24)}h${part(60_000, 60)}m${part(1000, 60)}s${ms % 1000}ms`;
      expect(parseDuration(text)).toBe(ms);
    }),
    { seed: 1 },
  );
});
