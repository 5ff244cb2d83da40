import { fromBinary, toBinary } from "@bufbuild/protobuf";
import {
  GestaltError,
  IndexedDB,
  type WorkflowBackend,
  WorkflowHost,
  workflowProtocol as wire,
} from "gestaltd/sdk";
import type { Settings } from "./config.js";
import { events } from "./events.js";
import { openRecords, type Records, readAll, type Stored } from "./records.js";
import { runRequests } from "./requests.js";
import { Runs, runOf } from "./runs.js";
import { Schedules } from "./schedules.js";
import { stepActivity } from "./step.js";
import { KEPT_MS, sweep } from "./sweep.js";
import { Temporal } from "./temporal.js";
import { work } from "./worker.js";

export async function temporalBackend(
  settings: Settings,
  folder: string,
): Promise<WorkflowBackend> {
  const records = await open();
  const temporal = new Temporal(settings);
  const host = new WorkflowHost();
  const runs = new Runs(records, temporal);
  const schedules = new Schedules(records, runs, temporal);
  const stopping = new AbortController();
  let background: Promise<unknown> | undefined;
  const drain = async () => {
    stopping.abort();
    await background;
    await runs.flush();
  };
  return {
    schedules,
    references: referencesIn(records),
    ...events(records, runs, temporal),
    ...runRequests(records, runs, temporal),
    async getRun(id) {
      const record = await records.runs.get(id);
      return record && runOf(record);
    },
    listRuns: (query) => runs.list(query),
    cancelRun: (id, reason) => runs.cancel(id, reason),
    start() {
      const activities = {
        admit: (id: string, now: number) => schedules.admit(id, now),
        step: stepActivity(records, runs, host),
      };
      background ??= Promise.all([
        work(settings, folder, activities, stopping.signal),
        sweep({ records, runs, schedules, temporal }, stopping.signal),
      ]);
    },
    drain,
    async close() {
      await drain();
      host.close();
      records.db.close();
      await temporal.close();
    },
  };
}

async function open(): Promise<Records> {
  const db = new IndexedDB();
  try {
    return await openRecords(db);
  } catch (cause) {
    db.close();
    if (!(cause instanceof GestaltError && cause.code === "not_configured")) throw cause;
    const message = "it keeps its records in a database; give this provider's entry an `indexeddb`";
    throw new GestaltError("not_configured", message, { cause });
  }
}

function referencesIn({ references }: Records): WorkflowBackend["references"] {
  const schema = wire.WorkflowExecutionReferenceSchema;
  const referenceOf = ({ message }: Stored) => fromBinary(schema, message);
  return {
    async get(id) {
      const record = await references.get(id);
      return record && referenceOf(record);
    },
    list: () => readAll(references, referenceOf),
    async put(reference) {
      const expiry = reference.revokedAt && { expiresAt: Date.now() + KEPT_MS };
      await references.put({ id: reference.id, message: toBinary(schema, reference), ...expiry });
      return reference;
    },
  };
}
