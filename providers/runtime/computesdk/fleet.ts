import { join } from "node:path";
import { GestaltError, type NewSandbox } from "gestaltd/sdk";
import { type Accounts, isRefusal } from "./accounts.js";
import { inTime, SLOW_CALL_TIMEOUT_MS } from "./deadline.js";
import { Ledger, newName, SandboxRecord, SnapshotRecord } from "./ledger.js";
import { type Account, type Shell, unlessGone } from "./vendor.js";

export const gone = (what: string, id: string) =>
  new GestaltError(
    "not_found",
    `there is no ${what} "${id}"; if there was, the vendor ended it, as at the end of its lifetime`,
  );

/** A sandbox that is ready for commands. */
export interface Whole {
  readonly vendorId: string;
  readonly home: string;
}

/**
 * Joins the daemon's ids to the vendor's. Each step records its intent first, and forgets a record only
 * once the vendor has let go, so whatever a crash cuts off is found by the repeat or by `destroy`.
 */
export class Fleet {
  readonly #accounts: Accounts;
  readonly #sandboxes: Ledger<SandboxRecord>;
  readonly #snapshots: Ledger<SnapshotRecord>;
  /** Makes a new sandbox ready, and gives its home. */
  readonly #prepare: (shell: Shell) => Promise<string>;
  #releases: Promise<unknown> = Promise.resolve();

  constructor(accounts: Accounts, folder: string, prepare: (shell: Shell) => Promise<string>) {
    this.#accounts = accounts;
    this.#sandboxes = new Ledger(join(folder, "sandboxes"), SandboxRecord);
    this.#snapshots = new Ledger(join(folder, "snapshots"), SnapshotRecord);
    this.#prepare = prepare;
  }

  list() {
    return { sandboxes: this.#sandboxes.ids(), snapshots: this.#snapshots.ids() };
  }

  whole(id: string): Whole {
    const { vendorId, home } = this.#sandboxes.get(id) ?? {};
    if (vendorId === undefined || home === undefined) throw gone("sandbox", id);
    return { vendorId, home };
  }

  /** Resolves to its home. */
  async create({ id, image, template, snapshot }: NewSandbox): Promise<string> {
    const earlier = this.#sandboxes.get(id);
    if (earlier?.home !== undefined) return earlier.home;
    if (earlier) await this.destroy(id);
    return this.#accounts.use(id, async (account) => {
      const base = snapshot && (await this.#vendorSnapshot(account, snapshot));
      if (snapshot && !base) throw gone("snapshot", snapshot);
      const name = newName();
      this.#sandboxes.put(id, { name, base });
      const making = account.create({ name, source: image ?? template, snapshot: base });
      const vendorId = await inTime(making, SLOW_CALL_TIMEOUT_MS).catch(async (error) => {
        making.then((late) => account.destroy(late)).catch(() => {});
        // If this fails, the record stays for `destroy`.
        if (isRefusal(error)) await this.#forgetRefused(account, id, name).catch(() => {});
        throw error;
      });
      this.#sandboxes.put(id, { name, base, vendorId });
      const shell = await inTime(account.attach(vendorId), SLOW_CALL_TIMEOUT_MS);
      if (!shell) throw new GestaltError("unavailable", "the vendor lost the new sandbox");
      const home = await this.#prepare(shell);
      this.#sandboxes.put(id, { name, base, vendorId, home });
      return home;
    });
  }

  async destroy(id: string): Promise<void> {
    const record = this.#sandboxes.get(id);
    if (!record) return;
    const { name, vendorId, base } = record;
    this.#sandboxes.put(id, { name, vendorId, base });
    await this.#accounts.use(id, async (account) => {
      for (const one of vendorId ? [vendorId] : await inTime(account.find(name)))
        await inTime(account.destroy(one), SLOW_CALL_TIMEOUT_MS);
      if (base) await this.#release(account, base, name, () => this.#sandboxes.delete(id));
      else this.#sandboxes.delete(id);
    });
  }

  async snapshot(id: string, snapshotId: string): Promise<void> {
    if (this.#snapshots.get(snapshotId)?.vendorId) return;
    const { vendorId: vendorSandboxId } = this.whole(id);
    await this.#accounts.use(id, async (account) => {
      if (!account.snapshots) throw new GestaltError("unimplemented", "it takes no snapshots");
      if (await this.#vendorSnapshot(account, snapshotId)) return;
      const name = this.#snapshots.get(snapshotId)?.name ?? newName();
      this.#snapshots.put(snapshotId, { name, vendorSandboxId });
      const taking = account.snapshots.take(vendorSandboxId, name);
      const vendorId = await inTime(taking, SLOW_CALL_TIMEOUT_MS);
      this.#snapshots.put(snapshotId, { name, vendorSandboxId, vendorId });
    });
  }

  async deleteSnapshot(id: string): Promise<void> {
    const record = this.#snapshots.get(id);
    if (!record) return;
    const forget = () => this.#snapshots.delete(id);
    await this.#accounts.use(id, async (account) => {
      const vendorId = await this.#vendorSnapshot(account, id);
      return vendorId ? this.#release(account, vendorId, record.name, forget) : forget();
    });
  }

  /**
   * A key that is refused made nothing, and could never clear its record. But another failure can read
   * like a refusal, so the record goes only if the sandbox is removed, or the key is refused again.
   */
  async #forgetRefused(account: Account, id: string, name: string): Promise<void> {
    const found = await unlessGone(inTime(account.find(name)), isRefusal);
    for (const one of found ?? []) {
      const removal = inTime(account.destroy(one), SLOW_CALL_TIMEOUT_MS);
      // Where the name is the id, `find` has asked nobody. Any other id is that of a real sandbox.
      await (one === name ? unlessGone(removal, isRefusal) : removal);
    }
    this.#sandboxes.delete(id);
  }

  /** Undefined for one that was never finished. */
  async #vendorSnapshot({ snapshots }: Account, id: string): Promise<string | undefined> {
    const record = this.#snapshots.get(id);
    if (!record || record.vendorId || !snapshots?.find) return record?.vendorId;
    const vendorId = await inTime(snapshots.find(record.vendorSandboxId, record.name));
    if (vendorId) this.#snapshots.put(id, { ...record, vendorId });
    return vendorId;
  }

  /**
   * A sandbox may still read from the snapshot that it started from, so the last record to need one
   * deletes it. They take turns, or two could each leave it to the other.
   */
  #release(account: Account, vendorId: string, name: string, forget: () => void): Promise<void> {
    const released = this.#releases.then(async () => {
      const isNeeded =
        this.#sandboxes.some((other) => other.name !== name && other.base === vendorId) ||
        this.#snapshots.some((other) => other.name !== name && other.vendorId === vendorId);
      if (!isNeeded && account.snapshots) await inTime(account.snapshots.delete(vendorId));
      forget();
    });
    this.#releases = released.catch(() => {});
    return released;
  }
}
