import { setTimeout as delay } from "node:timers/promises";
import { timestampMs } from "@bufbuild/protobuf/wkt";
import type { ObjectStore } from "gestaltd/sdk";
import { type Records, untilCommitted } from "./records.js";
import { report } from "./report.js";
import { FIRST_CHECK_MS, isFinished, type Runs, runOf } from "./runs.js";
import { type Schedules, scheduleOf } from "./schedules.js";
import type { Temporal } from "./temporal.js";

const SWEEP_MS = 5000;
const PRUNE_MS = 60_000;
/** How long a Temporal Schedule has to fire by itself. */
const OVERDUE_MS = 10_000;
const LONGEST_CHECK_MS = 60 * 60 * 1000;
export const KEPT_MS = 30 * 24 * 60 * 60 * 1000;
const KEPT_RUNS = 100_000;
const PAGE = 100;
const MAX_PRUNED_PAGES = 100;

interface Parts {
  readonly records: Records;
  readonly runs: Runs;
  readonly schedules: Schedules;
  readonly temporal: Temporal;
}

/**
 * No write reaches both the database and Temporal at once, so this brings Temporal in line with the
 * records, and drops old ones. It reads only what is late, and any number of replicas may run it.
 */
export async function sweep(parts: Parts, signal: AbortSignal): Promise<void> {
  const repeat = async (what: string, everyMs: number, job: () => Promise<void>) => {
    const failures = report(what);
    while (!signal.aborted) {
      await job().then(failures.clear, failures.add);
      await delay(everyMs, undefined, { signal }).catch(() => {});
    }
  };
  await Promise.all([
    repeat("the check of schedules", SWEEP_MS, () => admitOverdue(parts)),
    repeat("the check of runs", SWEEP_MS, () => driveUnfinished(parts)),
    repeat("pruning", PRUNE_MS, () => prune(parts.records, signal)),
  ]);
}

async function until<T extends { id: string }>(
  store: ObjectStore<T>,
  index: string,
  upper: number,
) {
  return (await store.page({ index, range: { upper }, limit: PAGE })).records;
}

/** Waits for all, so that one failure neither stops the rest nor leaves them running. */
async function forAll<T>(items: readonly T[], job: (item: T) => Promise<void>): Promise<void> {
  for (const result of await Promise.allSettled(items.map(job))) {
    if (result.status === "rejected") throw result.reason;
  }
}

/** Temporal skips a local time that does not exist, and may have lost or not heard of a schedule. */
async function admitOverdue({ records, schedules, temporal }: Parts): Promise<void> {
  const now = (await records.db.now()).getTime();
  const overdue = await until(records.schedules, "dueAt", now - OVERDUE_MS);
  if (overdue.length > 0) await temporal.reach();
  await forAll(overdue, async (record) => {
    await schedules.admit(record.id);
    await temporal.putSchedule(scheduleOf(record));
  });
}

/** A run is checked less often as it ages. */
async function driveUnfinished({ records, runs, temporal }: Parts): Promise<void> {
  const late = await until(records.runs, "checkAt", Date.now());
  if (late.length > 0) await temporal.reach();
  await forAll(late, async (seen) => {
    await temporal.drive(seen.id, 0);
    const { createdAt } = runOf(seen);
    const age = createdAt ? Date.now() - timestampMs(createdAt) : 0;
    const checkAt = Date.now() + Math.min(Math.max(age, FIRST_CHECK_MS), LONGEST_CHECK_MS);
    await untilCommitted(async () => {
      const record = await runs.find(seen.id);
      if (!isFinished(record)) await runs.save({ ...record, checkAt });
    });
  });
}

async function prune(records: Records, signal: AbortSignal): Promise<void> {
  const { runs, signals, receipts, references } = records;
  const now = Date.now();
  let excess = (await runs.index("finishedAt").count()) - KEPT_RUNS;
  for (let page = 0; page < MAX_PRUNED_PAGES && !signal.aborted; page++) {
    const oldest = await until(runs, "finishedAt", excess > 0 ? now : now - KEPT_MS);
    const doomed = excess > 0 ? oldest.slice(0, excess) : oldest;
    if (doomed.length === 0) break;
    excess -= doomed.length;
    await forAll(doomed, async ({ id, signaled }) => {
      await receipts.index("runId").delete([id]);
      if (signaled > 0) await signals.index("runId").delete([id]);
      await runs.delete(id);
    });
  }
  const expiring: ObjectStore<{ id: string }>[] = [receipts, references];
  for (const store of expiring) {
    for (let page = 0; page < MAX_PRUNED_PAGES && !signal.aborted; page++) {
      const query = { index: "expiresAt", range: { upper: now }, limit: 1000 };
      const { records: expired } = await store.page(query);
      if (expired.length === 0) break;
      await forAll(expired, ({ id }) => store.delete(id));
    }
  }
}
