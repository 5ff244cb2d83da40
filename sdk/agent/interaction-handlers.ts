import { randomUUID } from "node:crypto";
import { GestaltError } from "../errors.js";
import { AgentInteractionType, type AgentProvider } from "../gen/gestalt/provider/v1/agent_pb.js";
import type { Write } from "../indexeddb/index.js";
import type { JsonObject } from "../json.js";
import type { Handlers } from "../rpc/index.js";
import { approvalKey } from "./questions.js";
import { childrenOf, type InteractionRecord } from "./records.js";
import { commit, optimistically } from "./requests.js";
import type { Runtime } from "./runtime.js";
import { isTerminal, Status } from "./status.js";
import { unchanged } from "./store.js";
import { interactionView, newEvent } from "./views.js";

export function interactionHandlers(runtime: () => Runtime): Handlers<typeof AgentProvider> {
  return {
    async getInteraction({ interactionId }) {
      const { store } = runtime();
      const { turnId } = await store.interaction(interactionId);
      // The turn first: an interaction that is unresolved after its turn has ended stays so.
      const turn = await store.turn(turnId);
      return interactionView(await store.interaction(interactionId), turn);
    },

    async listInteractions({ turnId }) {
      const { store } = runtime();
      const turn = await store.turn(turnId);
      const interactions = [];
      for await (const interaction of store.interactions.scan({
        index: "by_turn",
        values: [turnId],
      })) {
        interactions.push(interactionView(interaction, turn));
      }
      return { interactions };
    },

    async resolveInteraction({ interactionId, resolution = {}, subject }) {
      const interaction = await runtime().store.interaction(interactionId);
      checkResolution(interaction, resolution);
      return optimistically(() =>
        resolve(runtime(), interaction, resolution, subject?.subjectId ?? ""),
      );
    },
  };
}

/** Any worker may do this. The turn's revision, which it replaces, lets one of two answers win. */
async function resolve(
  runtime: Runtime,
  { id, turnId }: InteractionRecord,
  resolution: JsonObject,
  by: string,
) {
  const { name, store, worker } = runtime;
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
  await worker.answer(
    turnId,
    commit(store, { preconditions: [unchanged(store.turns, before)], writes }),
  );
  return interactionView(interaction, turn);
}

function checkResolution({ type }: InteractionRecord, resolution: JsonObject): void {
  const { approved, reason = "", scope = "call", response } = resolution;
  const refuse = (field: string, wanted: string) => {
    throw new GestaltError("invalid_argument", `field "resolution.${field}" must be ${wanted}`);
  };
  if (type !== AgentInteractionType.APPROVAL) {
    if (typeof response !== "string") refuse("response", "a string, as this is a question");
  } else if (typeof approved !== "boolean")
    refuse("approved", "true or false, as this is an approval");
  else if (typeof reason !== "string") refuse("reason", "a string");
  else if (scope !== "call" && scope !== "session") refuse("scope", '"call" or "session"');
}
