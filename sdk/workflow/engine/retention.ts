import { inParts } from "../../indexeddb/parts.js";
import type { WorkflowStore } from "./store.js";

const PAGE = 1000;

export interface Retention {
  readonly retentionMs: number;
  readonly maxRuns: number;
}

/** Deletes a page of the oldest finished runs, and what else has expired. True if more may be due. */
export async function sweep(
  store: WorkflowStore,
  { retentionMs, maxRuns }: Retention,
): Promise<boolean> {
  const now = await store.readClock();
  const cutoff = now - retentionMs;
  await store.marks.index("by_expiry").delete([], { upper: now });
  await store.references.index("by_revoked").delete([], { upper: cutoff });

  const finished = store.runs.index("by_finished");
  const [all, expired] = await Promise.all([
    finished.count(),
    finished.count([], { upper: cutoff }),
  ]);
  if (all <= maxRuns && expired === 0) return false;
  // Counted again after the page is read, so that what another replica deletes meanwhile is not owed twice.
  const { records } = await store.runs.page({ index: "by_finished", limit: PAGE });
  const surplus = (await finished.count()) - maxRuns;
  const old = records.filter(
    ({ finishedAt = now }, index) => index < surplus || finishedAt <= cutoff,
  );
  // A run goes last, so that a sweep which is cut short leaves nothing that the next cannot find.
  for (const { id } of old.filter(({ signals }) => signals > 0)) {
    await store.marks.index("by_run").delete([id]);
    await store.signals.index("by_run").delete([id]);
  }
  const deletes = old.map(({ id }) => ({ store: "runs", delete: id }));
  await inParts(deletes, (writes) => store.commit({ preconditions: [], writes }));
  return old.length > 0 && old.length === records.length;
}
