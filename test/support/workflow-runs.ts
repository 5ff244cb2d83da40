import { randomUUID } from "node:crypto";
import { vi } from "vitest";
import type { Client } from "../../sdk/client/index.js";
import type { WorkflowRun, WorkflowTarget } from "../../sdk/client/schemas/workflows.js";
import type { JsonObject } from "../../sdk/json.js";

type Door = { readonly client: Client };

const PATIENCE = { timeout: 20_000, interval: 25 };

export const calling = (name: string, operation: string, input?: JsonObject): WorkflowTarget => ({
  plugin: { name, operation, ...(input && { input }) },
});

/** Has a new trigger run the target, and gives the id of that run. */
export async function fire(door: Door, target: WorkflowTarget, data?: JsonObject): Promise<string> {
  const { triggers, publish, runs } = door.client.workflows;
  const type = `test.${randomUUID()}`;
  const { id: triggerId } = await triggers.create({ match: { type }, target });
  await publish({ type, ...(data && { data }) });
  return vi.waitUntil(async () => (await runs.list({ triggerId })).items[0]?.id ?? "", PATIENCE);
}

export function runOnce(door: Door, id: string, isReady: (run: WorkflowRun) => unknown) {
  return vi.waitFor(async () => {
    const run = await door.client.workflows.runs.get(id);
    if (isReady(run)) return run;
    throw new Error(`the run is still ${JSON.stringify(run)}`);
  }, PATIENCE);
}

export const endOf = (door: Door, id: string) =>
  runOnce(door, id, ({ status }) => status !== "pending" && status !== "running");
