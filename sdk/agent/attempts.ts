import { GestaltError, hasCode } from "../errors.js";
import { AgentInteractionType } from "../gen/gestalt/provider/v1/agent_pb.js";
import { optimistically } from "./requests.js";
import { resolve } from "./resolve.js";
import { Status } from "./status.js";
import type { TurnRun } from "./turn-run.js";
import type { Attempt } from "./types.js";

/** Each attempt stores something, so the limit on interruptions without progress never applies. */
const MAX_ATTEMPTS = 20;
const CUT_SHORT = "The turn was interrupted during this call, so its outcome is unknown.";
const WITHDRAWN = "The turn was interrupted, and this request was withdrawn.";

/** Closes what the earlier runs of a turn left open, for a run that will not come back to it. */
export async function beginAttempt(run: TurnRun): Promise<Attempt> {
  let number = 1;
  while (run.journal.read(`attempt/${number}`)) number++;
  if (number > MAX_ATTEMPTS)
    throw new GestaltError("aborted", `the turn was interrupted ${MAX_ATTEMPTS} times`);
  if (run.turn.status === Status.WAITING_FOR_INPUT) {
    // A turn that is taken over while it waits has not announced that.
    await run.resume();
    await withdrawInteractions(run);
  }
  await run.checkpoint(
    run.failOpenCalls(() => CUT_SHORT),
    [run.journal.record(`attempt/${number}`, true)],
  );
  return { number, earlier: run.messages };
}

/** This goes the way of a person's answer, so that only one of the two can win. */
async function withdrawInteractions(run: TurnRun): Promise<void> {
  const { environment, id } = run;
  const { store, feed } = environment;
  await run.read(async () => {
    for await (const asked of store.interactions.scan({ index: "by_turn", values: [id] })) {
      if (asked.resolution) continue;
      const answer = asked.type === AgentInteractionType.APPROVAL ? { approved: false } : undefined;
      const resolution = { ...answer, withdrawn: true, reason: WITHDRAWN };
      try {
        await optimistically(() =>
          resolve(environment, asked, { resolution, by: "" }, (write) => write),
        );
      } catch (error) {
        if (!hasCode(error, "failed_precondition")) throw error;
      }
    }
  });
  feed.nudge(id);
}
