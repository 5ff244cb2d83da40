import { GestaltError, hasCode, toGestaltError } from "../../sdk/errors.js";
import { SnapshotOrigin } from "../../sdk/gen/gestalt/ext/v1/sandbox_pb.js";
import type { CallOptions } from "../../sdk/rpc/index.js";
import type { SandboxRecord, SandboxStep, SnapshotRecord } from "../store/index.js";
import type { Provenance } from "../telemetry/index.js";
import type { SandboxContext } from "./context.js";
import { conflict, stopping } from "./errors.js";
import type { Revision } from "./ledger.js";
import { KEEP_ENDED_MS, STEP_TIMEOUT_MS } from "./limits.js";
import { restingStatus } from "./views.js";

const FIRST_RETRY_MS = 500;
const LAST_RETRY_MS = 300_000;
const MAX_MESSAGE_LENGTH = 1000;

type Fields = Partial<SandboxRecord>;

export interface StepOptions {
  readonly timeoutMs?: number | undefined;
  /** Told when the runtime fails the call. What it gives is committed with the failure. */
  readonly onFailure?: (error: GestaltError) => Fields | undefined;
}

export const NO_STEP = {
  ...{ step: undefined, worker: undefined, retryAt: undefined, failures: undefined },
  newSnapshot: undefined,
} as const satisfies Fields;

export const noted = (content: string, from: Provenance) =>
  ({ kind: "lifecycle", content, subjectId: from.subject?.id }) as const;

/** What ends a sandbox for its callers, and leaves its removal to be done. */
export function ending(
  { records }: SandboxContext,
  { id, hasEnv }: SandboxRecord,
  state: "failed" | "terminated",
  message: string,
  from: Provenance,
): Revision {
  const endedAt = Date.now();
  const keepUntil = endedAt + KEEP_ENDED_MS;
  return {
    set: { ...NO_STEP, state, message, endedAt, keepUntil, step: "destroy", users: [] },
    writes: hasEnv ? [{ store: records.env.name, delete: id }] : [],
    entry: noted(`${state}: ${message}`, from),
  };
}

/** What the runtime says of a sandbox that it has lost is no use to a caller. */
export const lost = ({ id, provider }: SandboxRecord) =>
  conflict(`runtime "${provider}" no longer holds sandbox ${id}; delete it, and make another`);

/**
 * Takes the step that a record names: calls the runtime, and commits the outcome. Each call is
 * idempotent, so a step that a crash cut off is simply taken again.
 */
export class Steps {
  readonly #context: SandboxContext;

  constructor(context: SandboxContext) {
    this.#context = context;
  }

  /** For a record that names this daemon as its worker. A failure is recorded, and then thrown. */
  async take(
    record: SandboxRecord,
    from: Provenance,
    { timeoutMs = STEP_TIMEOUT_MS, onFailure }: StepOptions = {},
  ): Promise<SandboxRecord> {
    const { ledger, audit, stopping: signal } = this.#context;
    const { id, step, newSnapshot: name } = record;
    if (!step) return record;
    const conclude = (revision: Revision) =>
      ledger.update(
        id,
        ({ worker, step: now }) => (worker === ledger.me && now === step ? revision : undefined),
        record,
      );
    const deadline = Date.now() + timeoutMs;
    let outcome: Revision;
    try {
      outcome = await this.#call(step, record, from, { signal, deadline, ...traceOf(from) });
    } catch (thrown) {
      if (signal.aborted) throw stopping();
      const error = toGestaltError(thrown);
      const failure = await this.#failure(step, record, from, error);
      await conclude({ ...failure, set: { ...failure.set, ...onFailure?.(error) } });
      audit(from, step, id, { name, error: error.code });
      throw error;
    }
    const concluded = await conclude({ ...outcome, set: { ...NO_STEP, ...outcome.set } });
    audit(from, step, id, { name });
    return concluded;
  }

  async #call(
    step: SandboxStep,
    record: SandboxRecord,
    from: Provenance,
    options: CallOptions,
  ): Promise<Revision> {
    const { runtimes } = this.#context;
    const { id } = record;
    if (step === "destroy") {
      // If its runtime is configured again, the sandbox is a stray there.
      await runtimes.find(record.provider, record.owner)?.client.destroy({ id }, options);
      return {};
    }
    const { client } = runtimes.holding(record);
    const awake = () => ({ state: "active", message: undefined, lastUsedAt: Date.now() }) as const;
    switch (step) {
      case "create": {
        const { workdir } = await client.create(specOf(record), options);
        const usage = { ...record.usage, provisionMs: Date.now() - record.createdAt };
        const set = { ...awake(), usage, workdir: workdir || "/workspace" };
        return { set, entry: noted("created", from) };
      }
      case "resume":
        await client.resume(specOf(record), options).catch((error) => {
          if (hasCode(error, "not_found")) throw lost(record);
          // What cannot be resumed was never suspended.
          if (!hasCode(error, "unimplemented")) throw error;
        });
        return { set: awake(), entry: noted("resumed", from) };
      case "suspend":
        await client.suspend({ id }, options).catch((error) => {
          if (!hasCode(error, "not_found")) throw error;
        });
        return { set: { state: "suspended", message: undefined }, entry: noted("suspended", from) };
      case "snapshot": {
        const request = { sandboxId: id, snapshotId: record.newSnapshot };
        const { origin } = await client.snapshot(request, options).catch((error) => {
          throw hasCode(error, "not_found") ? lost(record) : error;
        });
        return this.#snapshotTaken(record, origin, from);
      }
    }
  }

  async #snapshotTaken(record: SandboxRecord, origin: SnapshotOrigin, from: Provenance) {
    const taken = `snapshot ${record.newSnapshot}`;
    const state = origin === SnapshotOrigin.SUSPENDED ? "suspended" : record.state;
    const isGone = origin === SnapshotOrigin.DESTROYED;
    const revision: Revision = isGone
      ? ending(this.#context, record, "terminated", `taking ${taken} ended it`, from)
      : { set: { state }, entry: noted(`took ${taken}`, from) };
    const originStatus = isGone ? "terminated" : restingStatus({ ...record, state });
    const writes = await this.#snapshotWrites(record, { state: "ready", originStatus });
    return { ...revision, writes: [...(revision.writes ?? []), ...writes] };
  }

  /** A call that failed may have done part of its work, so each leaves a step that sets it right. */
  async #failure(
    step: SandboxStep,
    record: SandboxRecord,
    from: Provenance,
    error: GestaltError,
  ): Promise<Revision> {
    const cause = error.message.slice(0, MAX_MESSAGE_LENGTH);
    const failures = (record.failures ?? 0) + 1;
    const retryAt = Date.now() + Math.min(FIRST_RETRY_MS * 2 ** (failures - 1), LAST_RETRY_MS);
    const later = (next: SandboxStep): Fields => ({ ...NO_STEP, step: next, failures, retryAt });
    const message = `${step} failed: ${cause}`;
    switch (step) {
      case "create": {
        const revision = ending(this.#context, record, "failed", cause, from);
        // The same request may be sent again.
        return { ...revision, set: { ...revision.set, key: undefined } };
      }
      case "destroy":
        return { set: later("destroy") };
      case "suspend":
        if (error.code === "unimplemented")
          return { set: { ...NO_STEP, state: "active", idleTimeoutMs: undefined } };
        return { set: { ...later("suspend"), message } };
      case "resume":
        return { set: { ...later("suspend"), message } };
      case "snapshot":
        return {
          set: record.state === "active" ? later("resume") : NO_STEP,
          writes: await this.#snapshotWrites(record, { state: "deleting" }),
          entry: noted(message, from),
        };
    }
  }

  /** For a sandbox that ends while a snapshot of it is cut off. */
  abandonSnapshot(record: SandboxRecord) {
    return this.#snapshotWrites(record, { state: "deleting" });
  }

  async #snapshotWrites({ id, newSnapshot = "" }: SandboxRecord, fields: Partial<SnapshotRecord>) {
    const { snapshots } = this.#context.records;
    const snapshot = await snapshots.get(newSnapshot);
    if (!snapshot && fields.state === "ready")
      throw new GestaltError("internal", `the new snapshot of ${id} has no record`);
    return snapshot ? [{ store: snapshots.name, put: { ...snapshot, ...fields } }] : [];
  }
}

const traceOf = ({ traceparent }: Provenance) => ({ traceparent });

function specOf(record: SandboxRecord) {
  const { id, image, template, snapshot, metadata = {}, allowedHosts, isWorkspace } = record;
  const texts = Object.entries(metadata).flatMap(([name, value]) =>
    typeof value === "string" ? [[name, value] as const] : [],
  );
  const egress = allowedHosts !== undefined && (allowedHosts.length > 0 || isWorkspace === true);
  return { id, image, template, snapshot, egress, metadata: Object.fromEntries(texts) };
}
