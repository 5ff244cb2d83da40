import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { actorToWire } from "../../sdk/agent/wire.js";
import { GestaltError, unlessNotFound } from "../../sdk/errors.js";
import type { CallOptions } from "../../sdk/rpc/index.js";
import type { Caller } from "../identity/caller.js";
import type { AuthorityRecord, DefinitionRecord } from "../store/index.js";
import { putReference } from "./authorities.js";
import type { WorkflowContext } from "./context.js";
import { AUTHORITY_GRACE_MS, HOLD_MS, PUSH_TIMEOUT_MS, SWEEP_MS } from "./limits.js";
import type { Backend } from "./providers.js";
import { targetToWire } from "./wire.js";

const WAIT_MS = 50;

/** What a definition becomes, with the new authority that it runs under, if it has one. */
export interface Change {
  readonly next: DefinitionRecord;
  readonly authority?: AuthorityRecord | undefined;
}

/** It is asked again if another changes the record first. Undefined changes nothing. */
export type Decide = (
  current: DefinitionRecord | undefined,
  now: number,
) => Change | undefined | Promise<Change | undefined>;

/**
 * Changes definitions, and makes providers follow. A change is committed as `pending` before any
 * provider hears of it, so whichever daemon lives can finish it. Its hold keeps two changes of one
 * definition from reaching a provider out of order.
 */
export class Ledger {
  readonly #context: WorkflowContext;

  constructor(context: WorkflowContext) {
    this.#context = context;
  }

  /** Gives the record as it then is. If a provider fails, the change is taken back. */
  async change(id: string, decide: Decide): Promise<DefinitionRecord | undefined> {
    const { records } = this.#context;
    const deadline = Date.now() + 2 * HOLD_MS;
    do {
      const [before, now] = await Promise.all([records.definitions.get(id), records.now()]);
      const live = before?.isDeleted ? undefined : before;
      const change = await decide(live, now);
      // What is held may yet be taken back, so even "no change" waits for it.
      if (!before || before.heldUntil <= now) {
        if (!change) return live && this.#followed(live);
        const held = await this.#begin(before, change);
        if (held) return this.#finish(before, held);
      }
      await sleep(WAIT_MS);
    } while (Date.now() < deadline);
    throw new GestaltError("aborted", `others keep changing ${JSON.stringify(id)}; try again`);
  }

  /** For the daemon's own reasons, so without a check of who may. */
  async delete(id: string, by: Caller): Promise<void> {
    const gone = await this.change(id, (current) => current && { next: { ...current, ...GONE } });
    if (gone) this.#context.audit(by, { kind: gone.kind, action: "delete", id });
  }

  /** Tells providers of a record again, unless another daemon is at it. */
  async settle(record: DefinitionRecord): Promise<void> {
    const { records } = this.#context;
    const now = await records.now();
    const held = holding(record, now);
    if (record.heldUntil > now || !(await records.swap(record.id, record, held))) return;
    try {
      await this.#push(held);
    } catch (error) {
      await records.swap(held.id, held, released(held, now + SWEEP_MS));
      throw error;
    }
  }

  /** Leaves it to the next sweep to tell its provider of a record again. */
  async markPending(record: DefinitionRecord): Promise<void> {
    if (record.state === "pending") return;
    await this.#context.records.swap(record.id, record, released(record, 0));
  }

  async #followed(record: DefinitionRecord): Promise<DefinitionRecord> {
    if (record.state === "pending") await this.settle(record);
    return record;
  }

  async #begin(before: DefinitionRecord | undefined, { next, authority }: Change) {
    const { records } = this.#context;
    const isRetired = before && (next.isDeleted || next.executionRef !== before.executionRef);
    const [old, now] = await Promise.all([
      isRetired ? records.authorities.get(before.executionRef) : undefined,
      records.now(),
    ]);
    const put = [
      ...(authority ? [{ ...authority, definitionId: next.id }] : []),
      ...(old ? [{ ...old, version: randomUUID(), dueAt: now + AUTHORITY_GRACE_MS }] : []),
    ];
    const held = holding(after(before, next), now);
    return (await records.swap(next.id, before, held, { put })) ? held : undefined;
  }

  async #finish(before: DefinitionRecord | undefined, held: DefinitionRecord) {
    try {
      await this.#push(held);
      return held;
    } catch (error) {
      // The provider may have acted all the same, so it must be told what stands.
      const undone = after(held, before ?? { ...held, ...GONE });
      const remove = held.executionRef === before?.executionRef ? [] : [held.executionRef];
      await this.#context.records.swap(held.id, held, released(undone, 0), { remove });
      throw error;
    }
  }

  async #push(held: DefinitionRecord): Promise<void> {
    const { records, providers } = this.#context;
    const options = { deadline: Date.now() + PUSH_TIMEOUT_MS };
    const leaving: string[] = [];
    // The old provider goes first, so that no due time is seen by two.
    for (const name of held.leaving) {
      const backend = providers.find(name);
      if (backend) await remove(backend, held, options);
      else leaving.push(name);
    }
    const own = providers.find(held.provider);
    const authority = !held.isDeleted && (await records.authorities.get(held.executionRef));
    if (own && authority) await upsert(own, held, authority, options);
    else if (own) await remove(own, held, options);

    const state = own && leaving.length === 0 ? "settled" : "stranded";
    const done = { ...released(held, 0), leaving, state } as const;
    const isGone = held.isDeleted && state === "settled";
    if (await records.swap(held.id, held, isGone ? undefined : done)) return;
    // The hold ran out, so these calls may have arrived after those of a later change.
    const later = await records.definitions.get(held.id);
    if (later) await this.markPending(later);
    else await records.swap(held.id, undefined, released({ ...held, ...GONE }, 0));
  }
}

/** What a deleted record has. Its idempotency key is free again. */
export const GONE = { isDeleted: true, key: undefined } as const;

/** `next`, which must leave whichever other providers may have `before`. */
function after(before: DefinitionRecord | undefined, next: DefinitionRecord): DefinitionRecord {
  const holders = new Set(before ? [...before.leaving, before.provider] : []);
  return { ...next, leaving: [...holders].filter((name) => name !== next.provider) };
}

const released = (record: DefinitionRecord, dueAt: number): DefinitionRecord => ({
  ...record,
  ...{ version: randomUUID(), state: "pending", dueAt, heldUntil: 0 },
});

const holding = (record: DefinitionRecord, now: number): DefinitionRecord => ({
  ...released(record, now + HOLD_MS),
  heldUntil: now + HOLD_MS,
});

async function upsert(
  backend: Backend,
  record: DefinitionRecord,
  authority: AuthorityRecord,
  options: CallOptions,
): Promise<void> {
  const { id, paused, executionRef } = record;
  const requestedBy = actorToWire(authority.caller.subject);
  const shared = { paused, executionRef, requestedBy, target: targetToWire(record.target) };
  await putReference(backend, authority, options);
  if (record.kind === "schedule") {
    const { cron, timezone } = record;
    await backend.client.upsertSchedule({ ...shared, scheduleId: id, cron, timezone }, options);
  } else {
    const { match } = record;
    await backend.client.upsertEventTrigger({ ...shared, triggerId: id, match }, options);
  }
}

const remove = ({ client }: Backend, { kind, id }: DefinitionRecord, options: CallOptions) =>
  unlessNotFound(
    kind === "schedule"
      ? client.deleteSchedule({ scheduleId: id }, options)
      : client.deleteEventTrigger({ triggerId: id }, options),
  );

/** Whether its provider has it, as the record has it. One that is not configured is not asked. */
export async function isFollowed({ providers }: WorkflowContext, record: DefinitionRecord) {
  const client = providers.find(record.provider)?.client;
  if (!client) return true;
  const copy = await unlessNotFound<{ executionRef: string; paused: boolean }>(
    record.kind === "schedule"
      ? client.getSchedule({ scheduleId: record.id })
      : client.getEventTrigger({ triggerId: record.id }),
  );
  return copy?.executionRef === record.executionRef && copy.paused === record.paused;
}
