import { randomUUID } from "node:crypto";
import { Wakeup } from "../../sdk/async/wakeup.js";
import { messageOf } from "../../sdk/errors.js";
import type { AuthorityRecord, DefinitionRecord } from "../store/index.js";
import { putReference } from "./authorities.js";
import { inBatches, type WorkflowContext } from "./context.js";
import { isFollowed, type Ledger } from "./ledger.js";
import { AUTHORITY_GRACE_MS, SWEEP_MS } from "./limits.js";

const PAGE = 200;

/** Finishes the changes that were cut off, and deletes the authorities that nothing needs. */
export class Upkeep {
  readonly #context: WorkflowContext;
  readonly #ledger: Ledger;
  readonly #wakeup = new Wakeup();
  #stopped = false;

  constructor(context: WorkflowContext, ledger: Ledger) {
    this.#context = context;
    this.#ledger = ledger;
  }

  /** Providers come and go with the config, and one name may get new storage or another program. */
  async review(): Promise<void> {
    const { records, providers } = this.#context;
    await this.#markAll({ index: "by_state", values: ["stranded"] });
    for (const { name } of providers.all) {
      const held = { index: "by_provider", values: [name] };
      for await (const oldest of records.definitions.scan({ ...held, limit: 10 })) {
        if (oldest.state !== "settled") continue;
        // The oldest is marked last, so a review that is cut off is made again.
        if (!(await isFollowed(this.#context, oldest))) await this.#markAll(held);
        break;
      }
    }
  }

  start(): void {
    void this.#keepSweeping();
  }

  /** Work that is cut off here is another sweep's. */
  stop(): void {
    this.#stopped = true;
    this.#wakeup.wake();
  }

  /** Whether there may be more to do at once. */
  async sweep(): Promise<boolean> {
    const { records } = this.#context;
    const now = await records.now();
    const due = { range: { upper: now }, limit: PAGE };
    const [definitions, authorities] = await Promise.all([
      records.definitions.page({ ...due, index: "by_state", values: ["pending"] }),
      records.authorities.page({ ...due, index: "by_due" }),
    ]);
    await inBatches(definitions.records, (record) =>
      this.#ledger.settle(record).catch((error) => this.#warn(record, error)),
    );
    await this.#retire(authorities.records, now);
    return definitions.next !== undefined || authorities.next !== undefined;
  }

  async #keepSweeping(): Promise<void> {
    while (!this.#stopped) {
      const more = await this.sweep().catch((error) => {
        if (!this.#stopped) this.#context.log.warn(`cannot tidy workflows: ${messageOf(error)}`);
      });
      if (!more) await this.#wakeup.wait(SWEEP_MS);
    }
  }

  async #markAll(query: { index: string; values: string[] }): Promise<void> {
    let after: string | undefined;
    do {
      const page = await this.#context.records.definitions.page({ ...query, reverse: true, after });
      await inBatches(page.records, (record) => this.#ledger.markPending(record));
      after = page.next;
    } while (after);
  }

  /** Runs are listed after the authorities were read, so one that is used again meanwhile stays. */
  async #retire(authorities: readonly AuthorityRecord[], now: number): Promise<void> {
    const { records, providers } = this.#context;
    const listings = new Map<string, Promise<Set<string> | undefined>>();
    await inBatches(authorities, async (authority) => {
      const { id, provider, owner, definitionId } = authority;
      const keep = (dueAt: number | undefined) =>
        records.swapAuthority(authority, { ...authority, version: randomUUID(), dueAt });
      const definition = definitionId ? await records.definitions.get(definitionId) : undefined;
      if (definition?.state === "pending") return keep(now + AUTHORITY_GRACE_MS);
      // The change that retired it was taken back.
      if (definition?.executionRef === id && !definition.isDeleted) return keep(undefined);

      const backend = providers.find(provider);
      if (!backend) return records.swapAuthority(authority, undefined);
      const key = `${provider} ${owner}`;
      const listing =
        listings.get(key) ??
        backend.unfinishedRuns(owner).then(
          (runs) => new Set(runs.map(({ executionRef }) => executionRef)),
          (error) => this.#warn(authority, error),
        );
      listings.set(key, listing);
      if ((await listing)?.has(id) ?? true) return keep(now + AUTHORITY_GRACE_MS);
      if (!(await records.swapAuthority(authority, undefined))) return false;
      return putReference(backend, authority, { revoked: true }).catch((error) =>
        this.#warn(authority, error),
      );
    });
  }

  #warn({ id, provider }: DefinitionRecord | AuthorityRecord, error: unknown): undefined {
    if (this.#stopped) return;
    const message = `cannot bring ${id} up to date: ${messageOf(error)}`;
    this.#context.log.warn({ provider, kind: "workflow" }, message);
  }
}
