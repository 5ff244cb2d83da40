import { randomUUID } from "node:crypto";
import { GestaltError } from "../errors.js";
import type { Write } from "../indexeddb/index.js";
import type { JsonObject } from "../json.js";
import { approvalKey } from "./questions.js";
import { childrenOf, type InteractionRecord } from "./records.js";
import { commit } from "./requests.js";
import { isTerminal, Status } from "./status.js";
import { type AgentStore, unchanged } from "./store.js";
import { interactionView, newEvent } from "./views.js";

/** Any worker may do this. The turn's revision, which it replaces, lets one of two answers win. */
export async function resolve(
  { name, store }: { readonly name: string; readonly store: AgentStore },
  { id, turnId }: InteractionRecord,
  { resolution, by }: { readonly resolution: JsonObject; readonly by: string },
  written: (write: Promise<void>) => Promise<void>,
) {
  const before = await store.turn(turnId);
  const [pending, last] = await Promise.all([
    store.interaction(id),
    store.events.page({ range: childrenOf(turnId), reverse: true, limit: 1 }),
  ]);
  if (pending.resolution)
    throw new GestaltError("failed_precondition", `interaction "${id}" is already resolved`);
  if (isTerminal(before.status)) {
    throw new GestaltError(
      "failed_precondition",
      `interaction "${id}" was canceled when its turn ended`,
    );
  }
  const seq = Number(last.records[0]?.id.slice(turnId.length + 1) ?? 0) + 1;
  const event = newEvent(name, turnId, "interaction.resolved", {
    interaction_id: id,
    resolution,
    resolved_by: by,
  });
  const turn = { ...before, revision: randomUUID(), status: Status.RUNNING, seq };
  const interaction = { ...pending, resolution, resolvedAt: new Date() };
  const writes: Write[] = [
    store.addEvent({ ...event, seq: BigInt(seq) }),
    { store: store.turns.name, put: turn },
    { store: store.interactions.name, put: interaction },
  ];
  if (resolution.approved === true && resolution.scope === "session" && pending.request) {
    const key = approvalKey(before, String(pending.request.tool_id));
    writes.push({ store: store.approvals.name, put: { id: key } });
  }
  await written(commit(store, { preconditions: [unchanged(store.turns, before)], writes }));
  return interactionView(interaction, turn);
}
