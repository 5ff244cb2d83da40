import { GestaltError, hasCode, messageOf } from "../../sdk/errors.js";
import type { Caller } from "../identity/caller.js";
import type { SandboxRecord, SnapshotRecord } from "../store/index.js";
import type { Provenance } from "../telemetry/index.js";
import { openOwned, ownershipOf } from "./admission.js";
import type { SandboxContext } from "./context.js";
import { conflict, ended } from "./errors.js";
import type { Revision } from "./ledger.js";
import { begin, isOver, type Lifecycle } from "./lifecycle.js";
import { DRAIN_MS, STEP_TIMEOUT_MS } from "./limits.js";
import { restingStatus } from "./views.js";

export class Snapshots {
  readonly #context: SandboxContext;
  readonly #lifecycle: Lifecycle;

  constructor(context: SandboxContext, lifecycle: Lifecycle) {
    this.#context = context;
    this.#lifecycle = lifecycle;
  }

  async take(caller: Caller, sandboxId: string): Promise<SnapshotRecord> {
    const { gates, runtimes } = this.#context;
    const origin = await openOwned(this.#context, caller, sandboxId);
    const { id } = origin;
    await runtimes.holding(origin).require("snapshot");
    return gates.request(id, async () => {
      if (!(await gates.drain(id, DRAIN_MS))) throw inUse(origin);
      // A step that failed may have left it half suspended.
      const { state } = await this.#lifecycle.apply(id, caller, (record) =>
        record.step && !isOver(record) ? begin("resume") : undefined,
      );
      return this.#make(caller, id).catch(async (error) => {
        // Some runtimes copy only a sandbox that runs.
        if (state !== "suspended" || !hasCode(error, "failed_precondition")) throw error;
        await this.#lifecycle.resume(id, caller);
        return this.#make(caller, id);
      });
    });
  }

  async #make(caller: Caller, sandboxId: string): Promise<SnapshotRecord> {
    const { records, newId } = this.#context;
    const id = await newId("snapshot");
    try {
      await this.#lifecycle.apply(sandboxId, caller, (record) => this.#plan(caller, record, id));
    } catch (error) {
      const left = await records.snapshots.get(id).catch(() => undefined);
      if (left?.state === "deleting") await this.#remove(left);
      throw error;
    }
    const snapshot = await records.snapshots.get(id);
    if (snapshot?.state === "ready") return snapshot;
    throw new GestaltError("unavailable", `another daemon took over snapshot ${id}; look for it`);
  }

  /** Resolves once it is gone for its callers. If the runtime fails to remove it, that is tried again. */
  async delete(from: Provenance, snapshot: SnapshotRecord): Promise<void> {
    const { records, audit } = this.#context;
    await records.snapshots.put({ ...snapshot, state: "deleting" });
    audit(from, "snapshot.delete", snapshot.sandboxId, { name: snapshot.id });
    await this.#remove(snapshot);
  }

  async sweep(): Promise<void> {
    for await (const one of this.#context.records.snapshotsToDelete()) await this.#remove(one);
  }

  async #plan(caller: Caller, record: SandboxRecord, id: string): Promise<Revision> {
    const { records, config, ledger, homes } = this.#context;
    const { id: sandboxId, owner, provider, image, template } = record;
    if (isOver(record)) throw ended(record);
    if (record.step || (await ledger.othersAmong(record.users)).length > 0) throw inUse(record);
    const held = await records.holdings(owner, "snapshots");
    if (held.count >= config.maxSnapshotsPerSubject) {
      throw new GestaltError(
        "resource_exhausted",
        `you have ${held.count} snapshots, and the quota (server.sandboxes.maxSnapshotsPerSubject) is ${config.maxSnapshotsPerSubject}; delete one first`,
      );
    }
    const put: SnapshotRecord = {
      ...{ id, sandboxId, provider, image, template, ...ownershipOf(caller) },
      home: homes.own,
      state: "making",
      originStatus: restingStatus(record),
      createdAt: Date.now(),
    };
    return {
      set: { ...begin("snapshot").set, newSnapshot: id },
      preconditions: [held.precondition],
      writes: [held.write, { store: records.snapshots.name, put }],
    };
  }

  async #remove({ id, provider, owner }: SnapshotRecord): Promise<void> {
    const { records, runtimes, log, stopping: signal } = this.#context;
    const options = { signal, deadline: Date.now() + STEP_TIMEOUT_MS };
    try {
      // No fork can begin now, and one that has begun still needs the files.
      if (await records.isBeingForked(id)) return;
      // One that lives on another replica's machine becomes a stray there.
      await runtimes
        .find(provider, owner)
        ?.client.deleteSnapshot({ id }, options)
        .catch((error) => {
          if (!hasCode(error, "not_found", "unimplemented")) throw error;
        });
      await records.snapshots.delete(id);
    } catch (error) {
      if (!signal.aborted)
        log.warn({ snapshot: id }, `removing a snapshot will be tried again: ${messageOf(error)}`);
    }
  }
}

const inUse = ({ id }: SandboxRecord) =>
  conflict(`sandbox ${id} is in use; take the snapshot when its commands have ended`);
