import { expect, test } from "vitest";
import { spawnProvider, workflowContract } from "../../sdk/testing/index.js";
import { mainOf } from "../support/storage.js";

const start = (env) => spawnProvider([process.execPath, mainOf("workflow/indexeddb")], {}, { env });

// `npm test` runs the other cases. This one needs no service, but waits for a real minute.
const { name, run } = workflowContract(start, { realTime: true }).find((one) =>
  one.name.includes("due time"),
);

test(name, () => expect(run()).resolves.toBeUndefined(), 100_000);
