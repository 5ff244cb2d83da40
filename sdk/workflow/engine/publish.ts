import { create, toBinary } from "@bufbuild/protobuf";
import * as wire from "../../gen/gestalt/provider/v1/workflow_pb.js";
import { inParts } from "../../indexeddb/parts.js";
import { required } from "../checks.js";
import { checkSize, digest, type TriggerRecord } from "./records.js";
import { addingRun, countUnfinished, finished, newRun, tooManyRuns } from "./run-changes.js";
import { matchKey, triggerOf } from "./shelves.js";
import { type Change, contended, marking, type WorkflowStore } from "./store.js";

const REMEMBER_MS = 24 * 60 * 60 * 1000;
const COMMIT_RUNS = 100;
const COMMIT_BYTES = 4 * 1024 * 1024;

/**
 * Adds a run for each matching trigger, and says whether there was any. The event is marked as seen
 * with the last of them, so a repeat finishes a publish that was cut short, and adds no run twice.
 */
export async function publish(
  store: WorkflowStore,
  request: wire.PublishWorkflowProviderEventRequest,
  maxUnfinished: number,
): Promise<boolean> {
  const event = required("event", request.event);
  const eventBytes = checkSize("event", toBinary(wire.WorkflowEventSchema, event)).length;
  const key = digest("event", request.publishedBy?.subjectId ?? "", event.source, event.id);

  const runOf = (record: TriggerRecord) => {
    const kind = { case: "event", value: { triggerId: record.id, event } } as const;
    const trigger = create(wire.WorkflowRunTriggerSchema, { kind });
    return newRun(store, { ...triggerOf(record), id: digest(key, record.id), trigger });
  };
  const addingRuns = async (triggers: readonly TriggerRecord[]): Promise<Change[]> => {
    const all = triggers.map(runOf);
    const owners = [...new Set(all.map(({ owner }) => owner))];
    const [stored, counts] = await Promise.all([
      Promise.all(all.map(({ id }) => store.runs.get(id))),
      Promise.all(
        owners.map(async (owner) => [owner, await countUnfinished(store, owner)] as const),
      ),
    ]);
    const unfinished = new Map(counts);
    const refusal = {
      status: wire.WorkflowRunStatus.FAILED,
      statusMessage: tooManyRuns(maxUnfinished),
    };
    return all
      .filter((_, index) => !stored[index])
      .flatMap((run) => {
        const count = unfinished.get(run.owner) ?? 0;
        unfinished.set(run.owner, count + 1);
        // One owner's backlog must not refuse an event that others wait for.
        return addingRun(count < maxUnfinished ? run : finished(run, store.now(), refusal));
      });
  };

  const commit = (triggers: readonly TriggerRecord[], ...withLast: Change[]) =>
    inParts(triggers, async (part) => {
      const isLast = part.at(-1) === triggers.at(-1);
      await store.commit(...(await addingRuns(part)), ...(isLast ? withLast : []));
    });

  return contended(async () => {
    if (await store.marks.get(key)) return false;
    let group: TriggerRecord[] = [];
    let bytes = 0;
    for await (const trigger of matching(store, event)) {
      if (group.length === COMMIT_RUNS || bytes > COMMIT_BYTES) {
        await commit(group);
        [group, bytes] = [[], 0];
      }
      group.push(trigger);
      bytes += eventBytes + trigger.message.length;
    }
    const seen = marking({ id: key, expiresAt: store.now() + REMEMBER_MS });
    await (group.length > 0 ? commit(group, seen) : store.commit(seen));
    return group.length > 0;
  });
}

/** A trigger may leave out the source, the subject or both, so four keys find all that match. */
async function* matching(store: WorkflowStore, { type, source, subject }: wire.WorkflowEvent) {
  const keys = new Set(
    [source, ""].flatMap((from) => [subject, ""].map((about) => matchKey(type, from, about))),
  );
  const queries = [...keys].map((key) => ({ index: "by_match", values: [key] }));
  const pages = await Promise.all(queries.map((query) => store.triggers.page(query)));
  for (const [index, { records, next }] of pages.entries()) {
    yield* records;
    if (next) yield* store.triggers.scan({ ...queries[index], after: next });
  }
}
