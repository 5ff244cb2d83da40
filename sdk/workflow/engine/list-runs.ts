import { GestaltError } from "../../errors.js";
import type { WorkflowRun, WorkflowRunQuery } from "../backend.js";
import type { RunRecord } from "./records.js";
import { ownerOf, runOf } from "./run-changes.js";
import type { WorkflowStore } from "./store.js";

/** A page that has looked at this many runs ends, however few of them matched. */
const MAX_EXAMINED = 5000;
const MAX_PAGE_BYTES = 4 * 1024 * 1024;
const CURSOR = /^\d{17}[0-9a-f]{8}$/;

/** Reads the narrowest index that the filters allow, and applies the others to what it finds. */
export async function listRuns(
  store: WorkflowStore,
  query: WorkflowRunQuery,
): Promise<{ runs: WorkflowRun[]; next?: string }> {
  const { subjectId, pluginName, status, triggerId, limit, after } = query;
  if (after && !CURSOR.test(after)) {
    throw new GestaltError("invalid_argument", "the cursor is not from a list of runs");
  }
  const owner = subjectId && ownerOf(subjectId);
  const matches = (record: RunRecord) =>
    (!owner || record.owner === owner) &&
    (!pluginName || record.plugin === pluginName) &&
    (!status || record.status === status) &&
    (!triggerId || record.triggerId === triggerId);
  const range = after ? { upper: after, upperOpen: true } : undefined;
  const scan = { ...indexFor(owner, query), range, reverse: true, limit: Math.max(limit + 1, 32) };

  const runs: WorkflowRun[] = [];
  let [examined, bytes, next] = [0, 0, ""];
  for await (const record of store.runs.scan(scan)) {
    if (examined++ === MAX_EXAMINED) return { runs, next };
    if (matches(record)) {
      if (runs.length === limit || bytes > MAX_PAGE_BYTES) return { runs, next };
      runs.push(runOf(record));
      bytes += record.message.length;
    }
    next = record.order;
  }
  return { runs };
}

function indexFor(owner: string, { scheduleId, triggerId, status }: WorkflowRunQuery) {
  if (scheduleId) return { index: "by_schedule", values: [scheduleId] };
  if (triggerId) return { index: "by_trigger", values: [triggerId] };
  if (owner && status) return { index: "by_status", values: [owner, status] };
  return owner ? { index: "by_owner", values: [owner] } : { index: "by_order" };
}
