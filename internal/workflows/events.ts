import { randomUUID } from "node:crypto";
import { actorToWire } from "../../sdk/agent/wire.js";
import type { NewWorkflowEvent, WorkflowEvent } from "../../sdk/client/schemas/workflows.js";
import { GestaltError, toGestaltError } from "../../sdk/errors.js";
import { type Caller, MAX_EVENT_DEPTH, narrowedTokenOf } from "../identity/caller.js";
import { checkSize, invalid, type WorkflowContext } from "./context.js";
import { eventToWire } from "./wire.js";

const STAMPS = ["gestaltpublisher", "gestaltdepth"];
const RFC_3339 = /^(\d{4}-\d\d-\d\d)T([01]\d|2[0-3]):\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)$/i;

/** Gives the event to every provider, since a trigger may be on any. */
export async function publish(
  { providers, audit }: WorkflowContext,
  caller: Caller,
  request: NewWorkflowEvent,
): Promise<WorkflowEvent> {
  const event = completed(caller, request);
  const message = { event: eventToWire(event), publishedBy: actorToWire(caller.subject) };
  const options = { traceparent: caller.traceparent };
  const answers = await Promise.allSettled(
    providers.all.map(({ client }) => client.publishEvent(message, options)),
  );
  const failure = answers.find((answer) => answer.status === "rejected");
  const error = failure && toGestaltError(failure.reason);
  const isTaken = answers.some(({ status }) => status === "fulfilled");
  if (isTaken) audit(caller, { kind: "event", action: "publish", id: event.id, name: event.type });
  if (!error) return event;
  if (!isTaken) throw error;
  const advice = `other providers took the event, so send it again with the id ${JSON.stringify(event.id)}`;
  throw new GestaltError(error.code, `${error.message}; ${advice}`);
}

function completed(caller: Caller, request: NewWorkflowEvent): WorkflowEvent {
  if (narrowedTokenOf(caller) && !caller.via) {
    throw new GestaltError(
      "permission_denied",
      "a narrowed API token may not publish events, since they run others' triggers with others' rights",
    );
  }
  const depth = caller.eventDepth === undefined ? 0 : caller.eventDepth + 1;
  if (depth > MAX_EVENT_DEPTH) {
    throw new GestaltError(
      "failed_precondition",
      `a chain of ${MAX_EVENT_DEPTH} events led to this run, which is the limit; triggers may be firing each other in a loop`,
    );
  }
  const { id = randomUUID(), specVersion = "1.0", time, extensions = {} } = request;
  const stamp = Object.keys(extensions).find((name) => STAMPS.includes(name.toLowerCase()));
  if (stamp) throw invalid(`extensions.${stamp}`, "is set by the daemon; remove it");
  checkSize("the event", request);
  return {
    ...{ ...request, id, specVersion },
    time: (time === undefined ? new Date() : timeIn(time)).toISOString(),
    extensions: { ...extensions, gestaltpublisher: caller.subject.id, gestaltdepth: depth },
  };
}

function timeIn(text: string): Date {
  const [, day] = RFC_3339.exec(text) ?? [];
  const time = new Date(text);
  const year = time.getUTCFullYear();
  // `Date` takes 30 February for a day in March.
  if (day && year >= 1 && year <= 9999 && new Date(day).toISOString().startsWith(day)) return time;
  throw invalid("time", "must be an RFC 3339 time, such as 2030-01-31T09:00:00Z");
}
