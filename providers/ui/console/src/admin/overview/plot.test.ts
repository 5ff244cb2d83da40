import { expect, test } from "vitest";
import { pathsOf, roundAbove } from "./plot.js";

test.each([
  [0, 1],
  [0.013, 0.02],
  [1, 1],
  [4.2, 6],
  [81, 100],
])("an axis for %d ends at %d", (value, top) => {
  expect(roundAbove(value)).toBeCloseTo(top);
});

test("a line breaks where nothing was measured, and not at zero", () => {
  const steps = [2, 0, undefined, 3].map((value, at) => ({ start: at, end: at + 1, value }));
  expect(pathsOf(steps, Number, Number).line).toBe("M0.0 2.0H1.0V0.0H2.0M3.0 3.0H4.0");
});
