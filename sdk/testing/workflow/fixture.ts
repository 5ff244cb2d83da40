import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { create } from "@bufbuild/protobuf";
import { WorkflowExtensions } from "../../gen/gestalt/ext/v1/workflow_pb.js";
import {
  type BoundWorkflowRun,
  BoundWorkflowTargetSchema,
  WorkflowRunStatus as Status,
  WorkflowActorSchema,
  WorkflowProvider,
} from "../../gen/gestalt/provider/v1/workflow_pb.js";
import { type Client, createClient } from "../../rpc/index.js";
import { type ContractTarget, eventually } from "../contract.js";
import { Restartable } from "../restartable.js";
import { type HostStandIn, serveHostServices } from "./host-stand-in.js";

export { Status };

/** Starts the provider with `env` added to its environment. A case may call it again, to restart. */
export type WorkflowContractTarget = (
  env: Readonly<Record<string, string>>,
) => ReturnType<ContractTarget>;

type Rpc = Client<typeof WorkflowProvider>;
type Fields<Method extends keyof Rpc> = Omit<Parameters<Rpc[Method]>[0], "$typeName">;
type Query = Omit<Parameters<Client<typeof WorkflowExtensions>["listRunPage"]>[0], "$typeName">;

export const targetOf = (pluginName = "notes") =>
  create(BoundWorkflowTargetSchema, {
    kind: {
      case: "plugin",
      value: { pluginName, operation: "sync", input: { tags: ["é", 1, null] } },
    },
  });

export const newActor = () =>
  create(WorkflowActorSchema, { subjectId: `user:${randomUUID()}`, subjectKind: "user" });

export const idsOf = (items: readonly { id: string }[]) => items.map(({ id }) => id);

/** A running provider, asked in the way that the daemon asks. */
export class Fixture extends Restartable {
  readonly host: HostStandIn;
  readonly actor = newActor();
  /** An event type that no other case uses. */
  readonly type = `contract.${randomUUID()}`;

  constructor(start: ContractTarget, host: HostStandIn) {
    super(start);
    this.host = host;
  }

  get rpc(): Rpc {
    return createClient(WorkflowProvider, this.channel);
  }

  get #common() {
    return { target: targetOf(), executionRef: "ref" };
  }

  schedule(fields: Fields<"upsertSchedule"> = {}) {
    const own = { scheduleId: randomUUID(), cron: "0 3 29 2 *", requestedBy: this.actor };
    return this.rpc.upsertSchedule({ ...this.#common, ...own, ...fields });
  }

  trigger(fields: Fields<"upsertEventTrigger"> = {}) {
    const own = { triggerId: randomUUID(), match: { type: this.type }, requestedBy: this.actor };
    return this.rpc.upsertEventTrigger({ ...this.#common, ...own, ...fields });
  }

  publish(
    event: { id?: string; type?: string; source?: string; subject?: string } = {},
    publishedBy = this.actor,
  ) {
    return this.rpc.publishEvent({
      event: { type: this.type, data: { n: 1 }, ...event },
      publishedBy,
    });
  }

  start(fields: Fields<"startRun"> = {}) {
    return this.rpc.startRun({ ...this.#common, createdBy: this.actor, ...fields });
  }

  signalOrStart(fields: Fields<"signalOrStartRun"> = {}) {
    const own = { createdBy: this.actor, workflowKey: "key", signal: { name: "poke" } };
    return this.rpc.signalOrStartRun({ ...this.#common, ...own, ...fields });
  }

  /** The run, once it has `status`. Any other ending fails the case. */
  reaches({ id }: { id: string }, status: Status) {
    return eventually(`the run to be ${Status[status]}`, async () => {
      const run = await this.rpc.getRun({ runId: id });
      if (run.status === status) return run;
      assert.ok(
        run.status <= Status.RUNNING,
        `the run is ${Status[run.status]}: ${run.statusMessage}`,
      );
      return undefined;
    });
  }

  /** Every page of this case's runs. */
  async runs(query: Query = {}): Promise<BoundWorkflowRun[]> {
    const extensions = createClient(WorkflowExtensions, this.channel);
    const runs: BoundWorkflowRun[] = [];
    let after = "";
    do {
      const page = await extensions.listRunPage({
        subjectId: this.actor.subjectId,
        ...query,
        after,
      });
      assert.ok(page.runs.length <= (query.limit ?? Infinity), "a page is longer than its limit");
      runs.push(...page.runs);
      after = page.next;
    } while (after);
    return runs;
  }

  /** Exactly `count` runs. A list may lag behind the runs themselves. */
  async listed(count: number, query: Query = {}): Promise<BoundWorkflowRun[]> {
    const runs = await eventually(`${count} runs to be listed`, async () => {
      const found = await this.runs(query);
      return found.length >= count && found;
    });
    assert.equal(runs.length, count, "too many runs are listed");
    return runs;
  }
}

export async function withFixture(
  target: WorkflowContractTarget,
  check: (fixture: Fixture) => Promise<void>,
): Promise<void> {
  const services = await serveHostServices();
  const fixture = new Fixture(() => target(services.env), services.host);
  try {
    await fixture.restart();
    await check(fixture);
  } finally {
    await fixture.stop().finally(services.close);
  }
}
