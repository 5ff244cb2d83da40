import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { isTerminal, Status } from "../../agent/status.js";
import { AgentEvents } from "../../gen/gestalt/ext/v1/agent_pb.js";
import {
  AgentInteractionState,
  AgentInteractionType,
  AgentProvider,
  type AgentTurn,
  type AgentTurnEvent,
} from "../../gen/gestalt/provider/v1/agent_pb.js";
import { type Client, createClient } from "../../rpc/index.js";
import { type ContractTarget, eventually } from "../contract.js";
import { Restartable } from "../restartable.js";
import { serveHostServices, type ToolStandIn } from "./host-services.js";

export const subject = { subjectId: "user:contract", subjectKind: "user" };

/** Starts the provider with `env` added to its environment. A case may call it again, to restart. */
export type AgentContractTarget = (
  env: Readonly<Record<string, string>>,
) => ReturnType<ContractTarget>;

type Rpc = Client<typeof AgentProvider>;
type Fields<Method extends keyof Rpc> = Omit<Parameters<Rpc[Method]>[0], "$typeName">;

/** A running provider, asked in the way that the daemon asks. */
export class Fixture extends Restartable {
  readonly tool: ToolStandIn;

  constructor(start: ContractTarget, tool: ToolStandIn) {
    super(start);
    this.tool = tool;
  }

  get rpc(): Rpc {
    return createClient(AgentProvider, this.channel);
  }

  get pushed(): Client<typeof AgentEvents> {
    return createClient(AgentEvents, this.channel);
  }

  newSession(fields: Fields<"createSession"> = {}) {
    return this.rpc.createSession({
      sessionId: randomUUID(),
      createdBy: subject,
      subject,
      ...fields,
    });
  }

  /** In a session of its own, unless `fields` names one. */
  async newTurn(text: string, fields: Fields<"createTurn"> = {}) {
    return this.rpc.createTurn({
      turnId: randomUUID(),
      sessionId: fields.sessionId ?? (await this.newSession()).id,
      messages: [{ role: "user", text }],
      createdBy: subject,
      subject,
      ...fields,
    });
  }

  turn({ id }: AgentTurn) {
    return this.rpc.getTurn({ turnId: id, subject });
  }

  /** The turn, once it has `status`. Any other ending fails the case. */
  reaches(turn: AgentTurn, status: Status) {
    return eventually(`the turn to be ${Status[status]}`, async () => {
      const now = await this.turn(turn);
      if (now.status === status) return now;
      assert.ok(!isTerminal(now.status), `the turn is ${Status[now.status]}: ${now.statusMessage}`);
      return undefined;
    });
  }

  /** All stored events, whose numbers it checks. */
  async events({ id }: AgentTurn, limit = 1000): Promise<AgentTurnEvent[]> {
    const events: AgentTurnEvent[] = [];
    for (;;) {
      const request = { turnId: id, afterSeq: BigInt(events.length), limit, subject };
      const page = (await this.rpc.listTurnEvents(request)).events;
      if (page.length === 0) return events;
      assert.ok(page.length <= limit, `asked for ${limit} events, and got ${page.length}`);
      for (const event of page) {
        assert.equal(event.turnId, id);
        assert.equal(Number(event.seq), events.push(event), "seq must count from 1 without gaps");
      }
    }
  }

  /** Checks that the turn's last event is of this type, and that no other event ends it. */
  async endsWith(turn: AgentTurn, type: string): Promise<void> {
    const types = (await this.events(turn)).map((event) => event.type);
    const ending = types.findIndex((one) => /^turn\.(completed|failed|canceled)$/.test(one));
    assert.deepEqual(types.slice(ending), [type]);
  }

  async pending({ id }: AgentTurn) {
    const { interactions } = await this.rpc.listInteractions({ turnId: id, subject });
    return interactions.find(({ state }) => state === AgentInteractionState.PENDING);
  }

  /** Says yes, in the form that the interaction's type needs. */
  answer({ id, type }: { id: string; type: AgentInteractionType }) {
    return this.rpc.resolveInteraction({
      interactionId: id,
      resolution: type === AgentInteractionType.APPROVAL ? { approved: true } : { response: "yes" },
      subject,
    });
  }
}

export async function withFixture(
  target: AgentContractTarget,
  check: (fixture: Fixture) => Promise<void>,
): Promise<void> {
  const host = await serveHostServices();
  const fixture = new Fixture(() => target(host.env), host.tool);
  try {
    await fixture.restart();
    await check(fixture);
  } finally {
    await fixture.stop().finally(host.close);
  }
}
