import { expect, onTestFinished, test, vi } from "vitest";
import { settingsOf } from "./config.js";
import { delayBefore } from "./retries.js";

test.each([
  [1, undefined, 250, 500],
  [2, undefined, 500, 1000],
  [3, undefined, 1000, 2000],
  [20, undefined, 15_000, 30_000],
  [1, 120_000, 120_000, 120_250],
  [3, 1, 1000, 2000],
])("retry %i, asked to wait %s ms, waits from %i to %i ms", (retry, retryAfterMs, least, most) => {
  const random = vi.spyOn(Math, "random").mockReturnValueOnce(0).mockReturnValueOnce(1);
  onTestFinished(() => random.mockRestore());
  const settings = settingsOf({ maxRetries: 20 }, "simple");
  const delay = () =>
    delayBefore(retry, { kind: "transient", message: "", retryAfterMs }, settings);
  expect([delay(), delay()]).toEqual([least, most]);
});
