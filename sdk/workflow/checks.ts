import { randomUUID } from "node:crypto";
import { timestampNow } from "@bufbuild/protobuf/wkt";
import { GestaltError } from "../errors.js";
import type * as wire from "../gen/gestalt/provider/v1/workflow_pb.js";

const invalid = (message: string) => new GestaltError("invalid_argument", message);

export function required<T>(field: string, value: T | undefined): T {
  if (!value) throw invalid(`${field} is required`);
  return value;
}

export function checkTarget(target: wire.BoundWorkflowTarget | undefined): void {
  const { kind } = required("target", target);
  if (kind.case === "plugin") {
    required("target.plugin.plugin_name", kind.value.pluginName);
    required("target.plugin.operation", kind.value.operation);
  } else if (kind.case !== "agent") throw invalid("target needs a plugin or an agent");
}

export function completeEvent(given: wire.WorkflowEvent | undefined): wire.WorkflowEvent {
  const event = required("event", given);
  required("event.type", event.type);
  const { id, specVersion, time = timestampNow() } = event;
  return { ...event, id: id || randomUUID(), specVersion: specVersion || "1.0", time };
}

/** The backend gives it its sequence. */
export function completeSignal(given: wire.WorkflowSignal | undefined): wire.WorkflowSignal {
  const signal = required("signal", given);
  required("signal.name", signal.name);
  const { id, createdAt = timestampNow() } = signal;
  return { ...signal, id: id || randomUUID(), createdAt, sequence: 0n };
}

export function found<T>(noun: string, id: string, item: T | undefined): T {
  if (item) return item;
  throw new GestaltError("not_found", `there is no ${noun} "${id}"`);
}
