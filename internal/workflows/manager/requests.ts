import { identifier, jsonObject, object } from "../../../sdk/client/schemas/fields.js";
import * as shapes from "../../../sdk/client/schemas/workflows.js";
import { GestaltError } from "../../../sdk/errors.js";
import type * as wire from "../../../sdk/gen/gestalt/provider/v1/workflow_pb.js";
import type { SchemaChecker } from "../../broker/index.js";
import { type Caller, MAX_EVENT_DEPTH } from "../../identity/caller.js";
import { DEPTH_FIELD } from "../execution/step.js";
import type { NewRun, NewSignal } from "../types.js";
import { given, newEventFromWire, targetFromWire } from "../wire.js";

const newRun = object(
  {
    provider: identifier,
    target: shapes.workflowTarget,
    idempotencyKey: identifier,
    workflowKey: identifier,
  },
  "target",
);
const signalFields = {
  name: identifier,
  payload: jsonObject,
  metadata: jsonObject,
  idempotencyKey: identifier,
};
const signaling = object({ signal: object(signalFields, "name") }, "signal");

interface Targeted {
  readonly providerName: string;
  readonly target?: wire.BoundWorkflowTarget | undefined;
  readonly idempotencyKey?: string;
}

/** What a run sets off is one link further along its chain, be it an event, a run or a signal. */
export function deeper(caller: Caller): Caller {
  if (caller.eventDepth === undefined) return caller;
  if (caller.eventDepth < MAX_EVENT_DEPTH) return { ...caller, eventDepth: caller.eventDepth + 1 };
  throw new GestaltError(
    "failed_precondition",
    `${MAX_EVENT_DEPTH} workflow runs have set each other off, which is the limit; is there a loop?`,
  );
}

/** Turns a plugin's messages into the service's checked requests. */
export class Requests {
  readonly #schemas: SchemaChecker;

  constructor(schemas: SchemaChecker) {
    this.#schemas = schemas;
  }

  id(field: string, value: string): string {
    if (value) return value;
    throw new GestaltError("invalid_argument", `field "${field}" is required`);
  }

  run(request: Targeted & { readonly workflowKey: string }): NewRun {
    const { workflowKey } = request;
    return this.#schemas.parse(newRun, given({ ...commonOf(request), workflowKey }));
  }

  schedule(request: Targeted & Pick<wire.BoundWorkflowSchedule, "cron" | "timezone" | "paused">) {
    const { cron, timezone, paused } = request;
    const fields = given({ ...commonOf(request), cron, timezone, paused });
    return this.#schemas.parse(shapes.newSchedule, fields);
  }

  trigger(request: Targeted & Pick<wire.BoundWorkflowEventTrigger, "match" | "paused">) {
    const { type, source, subject } = request.match ?? {};
    const match = given({ type, source, subject });
    const fields = given({ ...commonOf(request), match, paused: request.paused });
    return this.#schemas.parse(shapes.newEventTrigger, fields);
  }

  event(event: wire.WorkflowEvent | undefined): shapes.NewWorkflowEvent {
    return this.#schemas.parse(
      shapes.newWorkflowEvent,
      given(event ? newEventFromWire(event) : {}),
    );
  }

  signal(caller: Caller, sent: wire.WorkflowSignal | undefined): NewSignal {
    const { name, payload, metadata, idempotencyKey } = sent ?? {};
    const fields = given({ name, payload, metadata, idempotencyKey });
    const { signal } = this.#schemas.parse(signaling, { signal: fields });
    if (metadata && DEPTH_FIELD in metadata) {
      const message = `field "signal.metadata.${DEPTH_FIELD}" is set by the daemon; leave it out`;
      throw new GestaltError("invalid_argument", message);
    }
    const { eventDepth } = deeper(caller);
    return eventDepth
      ? { ...signal, metadata: { ...metadata, [DEPTH_FIELD]: eventDepth } }
      : signal;
  }
}

const commonOf = ({ providerName: provider, target, idempotencyKey }: Targeted) => ({
  provider,
  target: target && targetFromWire(target),
  idempotencyKey,
});
