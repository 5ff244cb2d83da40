import { afterAll, beforeAll, expect, test } from "vitest";
import { workflowContract } from "../../sdk/testing/index.js";
import { describeNeeding, TEMPORAL } from "../support/needs.js";
import { Temporal } from "../support/temporal.js";
import { contractTarget } from "../support/temporal-provider.js";

describeNeeding("workflow/temporal keeps the contract", [TEMPORAL], () => {
  const temporal = new Temporal();
  beforeAll(() => temporal.start());
  afterAll(() => temporal.dispose());

  for (const { name, run } of workflowContract(contractTarget(temporal))) {
    test(name, () => expect(run()).resolves.toBeUndefined());
  }
});
