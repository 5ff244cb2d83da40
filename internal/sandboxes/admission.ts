import { GestaltError, hasCode } from "../../sdk/errors.js";
import type { Catalogs } from "../access/index.js";
import { type Caller, checkPermitted, narrowedTokenOf } from "../identity/caller.js";
import type { Ownership, SandboxRecord, SnapshotRecord } from "../store/index.js";
import type { Audit } from "../telemetry/index.js";
import type { SandboxContext } from "./context.js";
import { absent } from "./errors.js";
import { grantIdOf, markOf, REF_PREFIX } from "./ids.js";

export const PLUGIN = "sandbox";

/** The operations of the built-in plugin. Each method of the service counts as one of them. */
export type Operation =
  | "recommend"
  | ("create" | "list" | "get" | "delete" | "suspend" | "resume" | "exec" | "run")
  | ("read_file" | "write_file" | "delete_file" | "make_directory" | "list_files")
  | ("snapshot" | "list_snapshots" | "delete_snapshot" | "create_ref" | "revoke_ref")
  | ("port_url" | "transcript" | "append_message");

/** A sandbox that the caller may use. */
export interface Opened {
  readonly record: SandboxRecord;
  /** The ref that they came by. Undefined for its owner. */
  readonly refId: string | undefined;
}

export const ownershipOf = (caller: Caller): Ownership => ({
  owner: caller.subject.id,
  narrowedToken: narrowedTokenOf(caller),
});

export function owns(caller: Caller, { owner, narrowedToken }: Ownership): boolean {
  const token = narrowedTokenOf(caller);
  return owner === caller.subject.id && (!token || token === narrowedToken);
}

/** Decides as the broker would for that operation, so that no door admits more than another. */
export async function admit(
  catalogs: Catalogs,
  audit: Audit,
  caller: Caller,
  operation: Operation,
): Promise<void> {
  try {
    checkPermitted(caller, { plugin: PLUGIN, operation });
    const view = await catalogs.viewOfPlugin(caller, PLUGIN);
    view.admit(view.operation(operation));
  } catch (error) {
    if (hasCode(error, "permission_denied"))
      audit(caller, { provider: PLUGIN, operation, allowed: false, error: "permission_denied" });
    throw error;
  }
}

/** For what a call would also do if it could. A refusal is not audited, as nobody asked for it. */
export async function isAdmitted(catalogs: Catalogs, caller: Caller, operation: Operation) {
  try {
    await admit(catalogs, () => {}, caller, operation);
    return true;
  } catch (error) {
    if (hasCode(error, "permission_denied")) return false;
    throw error;
  }
}

export async function open(context: SandboxContext, caller: Caller, id: string): Promise<Opened> {
  const { records, audit } = context;
  if (id.startsWith(REF_PREFIX)) {
    const ref = await records.grants.get(grantIdOf("ref", id));
    const record = ref && (await records.get(ref.sandboxId));
    if (record) return { record, refId: ref.id };
  } else if (markOf("sandbox", id)) {
    const record = await records.get(id);
    if (record && owns(caller, record)) return { record, refId: undefined };
    if (record) audit(caller, "access", id, { error: "permission_denied" });
  }
  throw absent("sandbox", id);
}

/** A ref gives no ownership, not even to the owner, who may have handed it to their own agent. */
export async function openOwned(context: SandboxContext, caller: Caller, id: string) {
  const { record, refId } = await open(context, caller, id);
  if (refId === undefined) return record;
  context.audit(caller, "access", record.id, { name: refId, error: "permission_denied" });
  throw new GestaltError(
    "permission_denied",
    "a ref gives the use of a sandbox; this needs its owner, and its id",
  );
}

export async function openSnapshot(
  { records, audit }: SandboxContext,
  caller: Caller,
  id: string,
): Promise<SnapshotRecord> {
  const snapshot = markOf("snapshot", id) ? await records.snapshots.get(id) : undefined;
  if (snapshot?.state === "ready") {
    if (owns(caller, snapshot)) return snapshot;
    audit(caller, "access", snapshot.sandboxId, { name: id, error: "permission_denied" });
  }
  throw absent("snapshot", id);
}
