import { within } from "../../async/within.js";
import { parseDuration } from "../../duration.js";
import { GestaltError } from "../../errors.js";
import type { IndexedDB } from "../../indexeddb/index.js";
import type { WorkflowBackend } from "../backend.js";
import type { WorkflowHost } from "../host.js";
import { listRuns } from "./list-runs.js";
import { Loop } from "./loop.js";
import { publish } from "./publish.js";
import { type Retention, sweep } from "./retention.js";
import { runOf } from "./run-changes.js";
import { Runs } from "./runs.js";
import { fireDueSchedules } from "./scheduler.js";
import { referenceShelf, scheduleShelf, triggerShelf } from "./shelves.js";
import { WorkflowStore } from "./store.js";
import { type Pace, Worker } from "./worker.js";

const DRAIN_MS = 2000;

export interface WorkflowEngineOptions {
  /** How often to look for other replicas' work: from `10ms` to `1m`. `1s` unless given. */
  readonly pollInterval?: string;
  /** How long a finished run is kept: from `1m` to `3650d`. `30d` unless given. */
  readonly retention?: string;
  /** How many finished runs are kept. 100,000 unless given. */
  readonly maxRuns?: number;
}

export interface Settings extends Pace, Retention {
  readonly sweepMs: number;
  /** For each subject. A schedule has at most one, and is never refused. */
  readonly maxUnfinished: number;
}

/**
 * Schedules, triggers and runs in a database that any number of replicas may share. `db` and `host`
 * stay the caller's to close.
 *
 * @example
 * defineWorkflowProvider({ configure: () => openWorkflowEngine(new IndexedDB(), new WorkflowHost()) });
 */
export async function openWorkflowEngine(
  db: IndexedDB,
  host: WorkflowHost,
  options: WorkflowEngineOptions = {},
): Promise<WorkflowBackend> {
  return openEngine(db, host, settingsOf(options));
}

export function settingsOf(options: WorkflowEngineOptions): Settings {
  const { pollInterval = "1s", retention = "30d", maxRuns = 100_000 } = options;
  return {
    pollIntervalMs: durationOf("pollInterval", pollInterval, "10ms", "1m"),
    retentionMs: durationOf("retention", retention, "1m", "3650d"),
    maxRuns,
    sweepMs: 60_000,
    maxUnfinished: 1000,
    slots: 32,
    slotMs: 5000,
    maxWaiting: 1024,
    parkMs: 30_000,
  };
}

function durationOf(field: string, text: string, least: string, most: string): number {
  const [ms = Number.NaN, min = 0, max = 0] = [text, least, most].map(parseDuration);
  if (ms >= min && ms <= max) return ms;
  const problem = `${field} is "${text}", and must be a duration from ${least} to ${most}`;
  throw new GestaltError("invalid_argument", problem);
}

export async function openEngine(
  db: IndexedDB,
  host: WorkflowHost,
  settings: Settings,
): Promise<WorkflowBackend> {
  const { pollIntervalMs, sweepMs, maxUnfinished } = settings;
  const store = new WorkflowStore(db);
  await store.prepare();
  const stop = new AbortController();
  const runs = new Runs(store, maxUnfinished);
  const worker = new Worker(store, host, settings, stop.signal);
  const wake = () => worker.wake();
  const scheduler = new Loop("fire schedules", pollIntervalMs, () =>
    fireDueSchedules(store, pollIntervalMs, wake),
  );
  const sweeper = new Loop("delete old runs", sweepMs, async () => {
    if (await sweep(store, settings)) return 0;
    await worker.forgetTheGone();
    return undefined;
  });
  let working: Promise<unknown> | undefined;

  return {
    schedules: scheduleShelf(store, () => scheduler.wake()),
    triggers: triggerShelf(store),
    references: referenceShelf(store),
    async publish(request) {
      if (await publish(store, request, maxUnfinished)) wake();
    },
    startRun: (request) => runs.start(request).finally(wake),
    async getRun(id) {
      const record = await store.runs.get(id);
      return record && runOf(record);
    },
    listRuns: (query) => listRuns(store, query),
    async cancelRun(id, reason) {
      const run = await runs.cancel(id, reason);
      worker.drop(id);
      return run;
    },
    signalRun: (request) => runs.signal(request),
    signalOrStartRun: (request) => runs.signalOrStart(request).finally(wake),
    start() {
      working ??= Promise.all([scheduler.run(stop.signal), worker.run(), sweeper.run(stop.signal)]);
    },
    async drain() {
      stop.abort();
      if (working) await within(DRAIN_MS, working);
    },
  };
}
