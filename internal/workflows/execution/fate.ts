import { messageOf } from "../../../sdk/errors.js";
import type { StepFields, StepRecord } from "../../store/step-records.js";
import { type Ending, failure } from "./step.js";

const MAX_CUT_OFFS = 10;
const MAX_UNREACHED_MS = 60 * 60_000;

/** What becomes of a step after a try. Only one that is safe to begin again goes on waiting. */
export function fateOf(record: StepRecord, ending: Ending, now: number): StepFields {
  const released = { ...record, worker: "" };
  const failed = (reason: string) =>
    ({ ...released, state: "ended", result: failure(reason) }) as const;
  // A turn goes on without the daemon, and has a deadline of its own.
  const isTurnOpen = record.turn?.sequence === record.sequence;
  if ("unreached" in ending) {
    if (isTurnOpen || now - record.begunAt < MAX_UNREACHED_MS)
      return { ...released, state: "waiting" };
    const before = record.cutOffs > 0 ? "; the outcome of an earlier call is unknown" : "";
    return failed(
      `its target was out of reach for an hour: ${messageOf(ending.unreached)}${before}`,
    );
  }
  if (!("cutOff" in ending)) return { ...released, state: "ended", result: ending };
  const cutOffs = record.cutOffs + 1;
  if (isTurnOpen || (record.isRepeatable && cutOffs < MAX_CUT_OFFS))
    return { ...released, state: "waiting", cutOffs };
  const why = record.isRepeatable ? `after ${cutOffs} tries` : "and it is not safe to repeat";
  return failed(`unknown outcome: the call was cut off, ${why} (${messageOf(ending.cutOff)})`);
}
