import { interactionFromWire } from "../../sdk/agent/wire.js";
import type { Interaction } from "../../sdk/client/schemas/agents.js";
import { GestaltError, unlessNotFound } from "../../sdk/errors.js";
import type { JsonObject } from "../../sdk/json.js";
import { type Caller, checkPermitted } from "../identity/caller.js";
import { type AgentContext, openTurn, standsInFor } from "./context.js";
import { operationOfTool } from "./tools/names.js";

export class Interactions {
  readonly #context: AgentContext;

  constructor(context: AgentContext) {
    this.#context = context;
  }

  list(caller: Caller, turnId: string): Promise<Interaction[]> {
    return this.#context.measure("list_interactions", async () => {
      const { client, subject, options } = await openTurn(this.#context, caller, turnId);
      return (await client.listInteractions({ turnId, subject }, options)).interactions.map(
        interactionFromWire,
      );
    });
  }

  /** Only for whoever started the turn, since it acts with their rights. */
  resolve(
    caller: Caller,
    turnId: string,
    interactionId: string,
    given: JsonObject,
  ): Promise<Interaction> {
    return this.#context.measure("resolve_interaction", async () => {
      const turn = await openTurn(this.#context, caller, turnId, "editor");
      const { name, client, subject, options } = turn;
      const isOwn = turn.ref.owner === caller.subject.id;
      if (!isOwn && !(await standsInFor(this.#context, caller, turn.ref))) {
        const why = "only whoever started a turn may approve its calls or answer its questions";
        throw this.#context.sharing.deny(caller, turn.session, why);
      }
      // An approval for the session would also cover calls made with the owner's rights.
      const tooWide = given.scope === "session" && turn.role !== "owner";
      const resolution = tooWide ? { ...given, scope: "call" } : given;
      const asked = await unlessNotFound(
        client.getInteraction({ interactionId, subject }, options),
      );
      if (asked?.turnId !== turnId) {
        throw new GestaltError(
          "not_found",
          `turn "${turnId}" has no interaction ${JSON.stringify(interactionId)}`,
        );
      }
      const tool = asked.request?.tool_id;
      // Otherwise a plugin or a narrowed token could have an agent do what it may not do itself.
      if (resolution.approved === true && typeof tool === "string")
        checkPermitted(caller, operationOfTool(tool));
      const resolved = interactionFromWire(
        await client.resolveInteraction({ interactionId, resolution, subject }, options),
      );
      const verdict = resolution.approved === true ? "approve" : "deny";
      this.#context.audit(caller, {
        provider: name,
        operation: `agent.interaction.${resolved.type === "approval" ? verdict : "answer"}`,
        allowed: true,
        target: {
          kind: "interaction",
          id: interactionId,
          name: typeof tool === "string" ? tool : undefined,
        },
      });
      return resolved;
    });
  }
}
