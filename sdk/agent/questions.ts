import { randomUUID } from "node:crypto";
import { KeyedQueue } from "../async/keyed-queue.js";
import { AgentInteractionType } from "../gen/gestalt/provider/v1/agent_pb.js";
import type { JsonObject } from "../json.js";
import { childKey, type InteractionRecord, type TurnRecord } from "./records.js";
import { Status } from "./status.js";
import type { AgentStore } from "./store.js";
import type { TurnRun } from "./turn-run.js";
import type { Approval, Question, Tool, ToolCall } from "./types.js";

type Asker = Pick<TurnRecord, "sessionId" | "createdBy">;
type Request = Pick<InteractionRecord, "type" | "title" | "prompt" | "request">;

/** A turn acts with its starter's rights, so one member's approval says nothing for another's. */
export const approvalKey = ({ sessionId, createdBy }: Asker, toolId: string) =>
  childKey(sessionId, `${createdBy.subjectId} ${toolId}`);

/** What a turn asks of a person, one question at a time. */
export class Questions {
  readonly #run: TurnRun;
  readonly #store: AgentStore;
  readonly #line = new KeyedQueue();

  constructor(run: TurnRun, store: AgentStore) {
    this.#run = run;
    this.#store = store;
  }

  async ask(name: string, { type, title = "", prompt }: Question): Promise<string> {
    const { CLARIFICATION, INPUT } = AgentInteractionType;
    const request = { type: type === "input" ? INPUT : CLARIFICATION, title, prompt };
    const { response } = await this.#line.run("", () =>
      this.#answerTo(`question/${name}`, request),
    );
    return String(response);
  }

  approve(tool: Pick<Tool, "id" | "name" | "description">, call: ToolCall): Promise<Approval> {
    const name = `approval/${call.id}`;
    const key = approvalKey(this.#run.turn, tool.id);
    return this.#line.run("", async (): Promise<Approval> => {
      // An answer to this very call stands, even if the tool has since been approved for good.
      const asked = this.#run.journal.read(name) !== undefined;
      if (!asked && (await this.#run.read(() => this.#store.approvals.get(key))))
        return { approved: true, scope: "session" };
      const { approved, reason, scope } = await this.#answerTo(name, {
        type: AgentInteractionType.APPROVAL,
        title: `Run ${tool.id}?`,
        prompt: tool.description,
        request: {
          tool_call_id: call.id,
          tool_id: tool.id,
          tool_name: tool.name,
          arguments: call.arguments,
        },
      });
      if (approved !== true) return { approved: false, reason: String(reason ?? "") };
      return { approved, scope: scope === "session" ? scope : "call" };
    });
  }

  async #answerTo(name: string, request: Request): Promise<JsonObject> {
    const run = this.#run;
    const id = run.journal.read<string>(name) ?? (await this.#put(name, request));
    run.clock.pause();
    for (;;) {
      const { resolution } = await run.read(() => this.#store.interaction(id));
      if (resolution) {
        run.signal.throwIfAborted();
        run.clock.start();
        return resolution;
      }
      await run.wakeup.wait();
    }
  }

  async #put(name: string, request: Request): Promise<string> {
    const run = this.#run;
    const id = randomUUID();
    const { sessionId } = run.turn;
    const interaction: InteractionRecord = {
      ...request,
      id,
      turnId: run.id,
      sessionId,
      createdAt: new Date(),
    };
    await run.checkpoint(
      [["interaction.requested", { interaction_id: id }]],
      [{ store: this.#store.interactions.name, put: interaction }, run.journal.record(name, id)],
      { status: Status.WAITING_FOR_INPUT },
    );
    return id;
  }
}
