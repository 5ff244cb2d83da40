import { GestaltError } from "../errors.js";
import { AgentInteractionType, type AgentProvider } from "../gen/gestalt/provider/v1/agent_pb.js";
import type { JsonObject } from "../json.js";
import type { Handlers } from "../rpc/index.js";
import type { InteractionRecord } from "./records.js";
import { optimistically } from "./requests.js";
import { resolve } from "./resolve.js";
import type { Runtime } from "./runtime.js";
import { interactionView } from "./views.js";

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
      const by = subject?.subjectId ?? "";
      const written = (write: Promise<void>) => runtime().worker.answer(interaction.turnId, write);
      return optimistically(() => resolve(runtime(), interaction, { resolution, by }, written));
    },
  };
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
