// Temporal replays this code against histories that earlier releases wrote. Keep its names, and put
// any change to the order of its commands behind `patched`. All decisions belong in activities.
import {
  condition,
  defineSignal,
  proxyActivities,
  proxyLocalActivities,
  setHandler,
} from "@temporalio/workflow";

export interface Activities {
  /** Makes the schedule's run, if one is due. `now` is Temporal's time, in milliseconds. */
  admit(scheduleId: string, now: number): Promise<void>;
  /** Runs the target once. Gives the last signal that went with it, or null if the run is over. */
  step(runId: string): Promise<number | null>;
}

const retry = { initialInterval: "250ms", maximumInterval: "30s" } as const;

// A local activity does not wait for a slot behind steps, which may last for days.
const { admit } = proxyLocalActivities<Activities>({ startToCloseTimeout: "1m", retry });
const { step } = proxyActivities<Activities>({
  startToCloseTimeout: "365d",
  heartbeatTimeout: "10s",
  retry,
});

/** Carries the sequence of a run's latest signal. */
const signaled = defineSignal<[number]>("signaled");

/** What a Temporal Schedule starts. */
export async function gestaltDue(scheduleId: string): Promise<void> {
  await admit(scheduleId, Date.now());
}

export async function gestaltRun(runId: string): Promise<void> {
  let latest = 0;
  setHandler(signaled, (sequence) => {
    latest = Math.max(latest, sequence);
  });
  for (;;) {
    const taken = await step(runId);
    if (taken === null) return;
    // The record has a further signal. The limit covers a sender that died before it told Temporal.
    await condition(() => latest > taken, "10s");
  }
}
