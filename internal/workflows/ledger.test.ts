import { expect, onTestFinished, test } from "vitest";
import { startProvider } from "../../sdk/testing/index.js";
import bare from "../../test/fixtures/bare-workflow.js";
import { spawnSqlite } from "../../test/support/storage.js";
import { LOCAL_USER } from "../identity/caller.js";
import { WorkflowDefinitionRecords } from "../store/workflow-definitions.js";
import { OwnedDefinitions } from "./definitions.js";
import { publish } from "./events.js";
import { EVENT_TRIGGERS } from "./kinds.js";
import { Ledger } from "./ledger.js";
import { AUTHORITY_GRACE_MS, HOLD_MS } from "./limits.js";
import { Managed } from "./managed.js";
import { WorkflowProviders } from "./providers.js";
import { Upkeep } from "./upkeep.js";

const caller = { subject: LOCAL_USER, requestId: "r", source: "http", depth: 0 };
const on = (type: string, provider = "a") => ({
  ...{ provider, match: { type } },
  target: { plugin: { name: "notes", operation: "list" } },
});

/** Daemons on one database and the providers `a` and `b`, with a clock that the test moves. */
async function deployment() {
  const records = new WorkflowDefinitionRecords((await spawnSqlite()).db);
  await records.prepare();
  const clock = { now: Date.now() };
  records.now = async () => clock.now;
  const running = { a: await startProvider(bare, {}), b: await startProvider(bare, {}) };
  for (const { close } of Object.values(running)) onTestFinished(close);
  const audits: string[] = [];

  /** It dies at its first call of `diesAt`, just before the call or just after it. */
  function daemon({ names = ["a", "b"], diesAt = "", after = false } = {}) {
    let announce = () => {};
    const death = new Promise<void>((resolve) => {
      announce = resolve;
    });
    const hosted = names.map((name) => ({
      provider: { entry: { name } },
      channel: {
        async unary(method, ...rest) {
          const call = () => running[name].channel.unary(method, ...rest);
          if (method.descriptor.name !== diesAt) return call();
          if (after) await call();
          return new Promise(() => announce());
        },
      },
    }));
    const context = {
      ...{ records, providers: new WorkflowProviders(hosted), log: { warn() {} } },
      isAdministrator: async () => true,
      audit: (_from, { action, id }) => audits.push(`${action} ${id}`),
    };
    const parts = { ledger: new Ledger(context), targets: { async check() {} } };
    return {
      ...{ death, context, upkeep: new Upkeep(context, parts.ledger) },
      triggers: new OwnedDefinitions(EVENT_TRIGGERS, context, parts),
      reconcile(entries: object) {
        const eventTriggers = Object.entries(entries).map(([name, request]) => ({ name, request }));
        return new Managed({ schedules: [], eventTriggers }, context, parts).reconcile();
      },
    };
  }

  const living = daemon();
  /** The event types that each provider has triggers for. Each must have its authority. */
  async function held() {
    const each = living.context.providers.all.map(async ({ name, client }) => {
      const { triggers } = await client.listEventTriggers({});
      for (const { executionRef } of triggers)
        expect(await records.authorities.get(executionRef)).toMatchObject({ provider: name });
      return triggers.map(({ match }) => `${name}:${match.type}`);
    });
    return (await Promise.all(each)).flat().sort();
  }
  const sweepAfter = (ms: number) => {
    clock.now += ms;
    return living.upkeep.sweep();
  };
  return { ...living, records, daemon, held, sweepAfter, audits };
}

test("a change that its daemon's death cuts off, at any call, is finished by another", async () => {
  const { daemon, triggers, held, sweepAfter, records } = await deployment();
  for (const after of [false, true]) {
    const cutOff = async (diesAt: string, change, expected: string[]) => {
      const dying = daemon({ diesAt, after });
      void change(dying.triggers);
      await dying.death;
      await sweepAfter(HOLD_MS);
      expect(await held()).toEqual(expected);
    };
    const request = { ...on("one"), idempotencyKey: "once" };
    await cutOff("UpsertEventTrigger", (own) => own.create(caller, request), ["a:one"]);
    const { id } = await triggers.create(caller, request);
    await cutOff("DeleteEventTrigger", (own) => own.replace(caller, id, on("two", "b")), ["b:two"]);
    await cutOff("UpsertEventTrigger", (own) => own.replace(caller, id, on("three")), ["a:three"]);
    await cutOff("DeleteEventTrigger", (own) => own.delete(caller, id), []);
  }
  await sweepAfter(AUTHORITY_GRACE_MS);
  expect([await records.definitions.count(), await records.authorities.count()]).toEqual([0, 0]);
});

test("a change that fails is taken back, though the provider stored it", async () => {
  const { triggers, held, sweepAfter, records } = await deployment();
  const { id } = await triggers.create(caller, on("kept"));
  await expect(triggers.create(caller, on("cursed"))).rejects.toThrow("the line broke");
  await expect(triggers.replace(caller, id, on("cursed", "b"))).rejects.toThrow("the line broke");
  expect((await triggers.list(caller, {})).items).toMatchObject([{ id, ...on("kept") }]);
  await sweepAfter(AUTHORITY_GRACE_MS);
  expect(await held()).toEqual(["a:kept"]);
  expect(await records.authorities.count()).toBe(1);
});

test("an authority outlasts its trigger for as long as a run needs it", async () => {
  const { triggers, context, sweepAfter, records } = await deployment();
  const { id } = await triggers.create(caller, on("held"));
  await publish(context, caller, { type: "held" });
  await triggers.delete(caller, id);
  await sweepAfter(AUTHORITY_GRACE_MS);
  expect(await records.authorities.count()).toBe(1);

  const { client } = context.providers.find("a");
  await client.cancelRun({ runId: (await client.listRuns({})).runs[0].id });
  await sweepAfter(AUTHORITY_GRACE_MS);
  expect(await records.authorities.count()).toBe(0);
});

test("replicas that act together make each thing once", async () => {
  const { daemon, held, audits } = await deployment();
  const replicas = [daemon(), daemon(), daemon()];
  await Promise.all(replicas.map((one) => one.reconcile({ x: on("x"), y: on("y") })));
  await Promise.all(replicas.map((one) => one.reconcile({ x: on("x", "b") })));
  expect(audits.map((line) => line.replace("config-trigger-", "")).sort()).toEqual([
    ...["create x", "create y", "delete y", "update x"],
  ]);
  const request = { ...on("own"), idempotencyKey: "once" };
  await Promise.all(replicas.map(({ triggers }) => triggers.create(caller, request)));
  expect(await held()).toEqual(["a:own", "b:x"]);
});

test("a provider that returns to the config is told of what was deleted meanwhile", async () => {
  const { daemon, triggers, upkeep, held, sweepAfter, records } = await deployment();
  const { id } = await triggers.create(caller, on("old", "b"));
  await daemon({ names: ["a"] }).triggers.delete(caller, id);
  expect(await held()).toEqual(["b:old"]);
  await upkeep.review();
  await sweepAfter(0);
  expect(await held()).toEqual([]);
  expect(await records.definitions.count()).toBe(0);
});
