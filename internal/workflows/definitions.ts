import { v7 as timeOrderedId } from "uuid";
import type { WorkflowQuery } from "../../sdk/client/schemas/workflows.js";
import { GestaltError } from "../../sdk/errors.js";
import type { Caller } from "../identity/caller.js";
import { fingerprintOf, keyReused } from "../identity/idempotency.js";
import type { DefinitionRecord } from "../store/index.js";
import { badCursor, DEFAULT_PAGE_SIZE, type Page } from "../store/paging.js";
import { authorityOf } from "./authorities.js";
import { absent, inBatches, type WorkflowContext } from "./context.js";
import type { DefinitionRequest, Kind } from "./kinds.js";
import { type Change, GONE, type Ledger } from "./ledger.js";
import { MAX_DEFINITIONS } from "./limits.js";
import { keyScopeOf, listedFor, reaches } from "./reach.js";
import type { Targets } from "./targets.js";
import type { Definitions } from "./types.js";

const ID = /^[\w-]{1,128}$/;

/** What makes a definition the caller's, from now on, as `request` has it. */
export function draftOf<Request extends DefinitionRequest>(
  kind: Kind<Request, unknown>,
  caller: Caller,
  request: Request,
  { id, provider }: Pick<DefinitionRecord, "id" | "provider">,
): (current: DefinitionRecord | undefined, now: number) => Change {
  const rule = kind.ruleOf(request);
  const { target, paused = false } = request;
  const authority = authorityOf(caller, provider, target);
  return (current, now) => ({
    authority,
    next: {
      ...{ ...rule, id, provider, target, paused, managed: false },
      ...{ owner: caller.subject.id, executionRef: authority.id },
      ...{ key: current?.key, request: current?.request ?? "" },
      ...{ createdAt: current?.createdAt ?? now, updatedAt: now },
      ...{ version: "", leaving: [], state: "pending", dueAt: 0, heldUntil: 0 },
    },
  });
}

/** The schedules, or the event triggers, that callers make. */
export class OwnedDefinitions<Request extends DefinitionRequest, View>
  implements Definitions<Request, View>
{
  readonly #kind: Kind<Request, View>;
  readonly #context: WorkflowContext;
  readonly #ledger: Ledger;
  readonly #targets: Targets;

  constructor(
    kind: Kind<Request, View>,
    context: WorkflowContext,
    { ledger, targets }: { readonly ledger: Ledger; readonly targets: Targets },
  ) {
    this.#kind = kind;
    this.#context = context;
    this.#ledger = ledger;
    this.#targets = targets;
  }

  async create(caller: Caller, request: Request): Promise<View> {
    const { records, providers } = this.#context;
    const { idempotencyKey, ...body } = request;
    const key =
      idempotencyKey && fingerprintOf([keyScopeOf(caller), this.#kind.name, idempotencyKey]);
    const keyed = { key, request: fingerprintOf(body) };
    const holder = async () => (key ? records.definitions.index("by_key").get([key]) : undefined);
    for (;;) {
      const rival = await holder();
      // Its maker may yet take it back, and then the key is free.
      const earlier = rival && (await this.#ledger.change(rival.id, () => undefined));
      if (earlier && earlier.request !== keyed.request) throw keyReused();
      if (earlier && !(await reaches(this.#context, caller, this.#kind.name, earlier)))
        throw keyReused();
      if (earlier) return this.#shown(earlier);

      const id = timeOrderedId();
      const provider = providers.choose(request.provider).name;
      const draft = draftOf(this.#kind, caller, request, { id, provider });
      await this.#targets.check(caller, request.target);
      await this.#checkRoom(caller);
      const made = await this.#ledger.change(id, async (current, now) => {
        const { next, authority } = draft(current, now);
        return (await holder()) ? undefined : { next: { ...next, ...keyed }, authority };
      });
      if (made) return this.#shown(this.#audited(caller, "create", made));
    }
  }

  async list(caller: Caller, query: WorkflowQuery): Promise<Page<View>> {
    const { cursor, limit = DEFAULT_PAGE_SIZE } = query;
    if (cursor !== undefined && !ID.test(cursor)) throw badCursor();
    const { owners, shows } = await listedFor(this.#context, caller);
    const range = cursor === undefined ? undefined : { upper: cursor, upperOpen: true };
    const newest = owners.map(async (owner) => {
      const own: DefinitionRecord[] = [];
      const values = [owner, this.#kind.name];
      const page = { index: "by_owner", values, range, reverse: true, limit: limit + 1 };
      for await (const record of this.#context.records.definitions.scan(page))
        if (!record.isDeleted && shows(record) && own.push(record) > limit) break;
      return own;
    });
    const found = (await Promise.all(newest)).flat().sort((a, b) => (a.id < b.id ? 1 : -1));
    return {
      items: await inBatches(found.slice(0, limit), (one) => this.#shown(one, true)),
      next: found.length > limit ? found[limit - 1]?.id : undefined,
    };
  }

  async get(caller: Caller, id: string): Promise<View> {
    return this.#shown(await this.#admit(caller, id, await this.#read(id)));
  }

  async replace(caller: Caller, id: string, request: Request): Promise<View> {
    const found = await this.#admitToChange(caller, id, await this.#read(id));
    if (found.owner !== caller.subject.id) {
      const why = `only its owner may replace this ${this.#kind.noun}; you may pause or delete it`;
      throw new GestaltError("permission_denied", why);
    }
    const provider = this.#context.providers.choose(request.provider ?? found.provider).name;
    const draft = draftOf(this.#kind, caller, request, { id, provider });
    await this.#targets.check(caller, request.target);
    return this.#shown(await this.#change(caller, "update", id, draft));
  }

  async setPaused(caller: Caller, id: string, paused: boolean): Promise<View> {
    const record = await this.#change(caller, paused ? "pause" : "resume", id, (current, now) =>
      current.paused === paused ? undefined : { next: { ...current, paused, updatedAt: now } },
    );
    return this.#shown(record);
  }

  async delete(caller: Caller, id: string): Promise<void> {
    await this.#change(caller, "delete", id, (current) => ({ next: { ...current, ...GONE } }));
  }

  async #change(
    caller: Caller,
    action: string,
    id: string,
    decide: (current: DefinitionRecord, now: number) => Change | undefined,
  ): Promise<DefinitionRecord> {
    const record =
      ID.test(id) &&
      (await this.#ledger.change(id, async (current, now) =>
        decide(await this.#admitToChange(caller, id, current), now),
      ));
    if (record) return this.#audited(caller, action, record);
    throw absent(this.#kind.noun, id);
  }

  async #read(id: string): Promise<DefinitionRecord | undefined> {
    return ID.test(id) ? this.#context.records.definitions.get(id) : undefined;
  }

  async #admit(caller: Caller, id: string, record: DefinitionRecord | undefined) {
    const { name, noun } = this.#kind;
    const exists = record?.kind === name && !record.isDeleted;
    if (exists && (await reaches(this.#context, caller, name, record))) return record;
    throw absent(noun, id);
  }

  async #admitToChange(caller: Caller, id: string, found: DefinitionRecord | undefined) {
    const record = await this.#admit(caller, id, found);
    if (!record.managed) return record;
    const { noun, section, managedPrefix } = this.#kind;
    throw new GestaltError(
      "failed_precondition",
      `this ${noun} comes from the config; change workflows.${section}.${id.slice(managedPrefix.length)} and restart the daemon`,
    );
  }

  async #checkRoom({ subject }: Caller): Promise<void> {
    const owned = this.#context.records.definitions.index("by_owner");
    if ((await owned.count([subject.id, this.#kind.name])) < MAX_DEFINITIONS) return;
    throw new GestaltError(
      "resource_exhausted",
      `you have ${MAX_DEFINITIONS} ${this.#kind.noun}s, which is the limit; delete one first`,
    );
  }

  #audited(caller: Caller, action: string, record: DefinitionRecord): DefinitionRecord {
    this.#context.audit(caller, { kind: record.kind, action, id: record.id });
    return record;
  }

  #shown(record: DefinitionRecord, inList = false): Promise<View> {
    return this.#kind.view(this.#context, record, inList);
  }
}
