import { expect, test } from "vitest";
import { httpStatusOf } from "../../sdk/errors.js";
import { Metrics } from "../telemetry/metrics.js";
import { createWorkflows } from "./index.js";

test("with no provider, each call is refused with 412 and says what to add", async () => {
  const { schedules, triggers, runs, publish } = createWorkflows({
    ...{ hosted: [], config: {}, access: {}, store: {} },
    telemetry: { metrics: new Metrics() },
  });
  for (const call of [...[schedules, triggers, runs].flatMap(Object.values), publish]) {
    const { code, message } = await call().catch((error) => error);
    expect([httpStatusOf(code), message]).toEqual([
      412,
      expect.stringContaining("providers.workflow"),
    ]);
  }
});
