import type { TurnEvent } from "../client/schemas/agents.js";
import type { JsonObject, JsonValue } from "../json.js";

const textOf = (value: JsonValue | undefined) =>
  typeof value === "string" && value ? value : undefined;

/** How to show an event whose provider did not say. Undefined for a type that is not canonical. */
export function displayOf(type: string, data: JsonObject): TurnEvent["display"] {
  switch (type) {
    case "assistant.delta":
    case "agent.message.delta":
      return { kind: "text", phase: "delta", text: textOf(data.text) };
    case "assistant.completed":
      return { kind: "text", phase: "completed", text: textOf(data.text) };
    case "reasoning.delta":
      return { kind: "reasoning", phase: "delta", text: textOf(data.text) };
    case "tool.started":
      return { ...tool("started", data), input: data.arguments ?? data.input ?? data.request };
    case "tool.completed":
      return { ...tool("completed", data), output: data.output ?? data.result ?? data.body };
    case "tool.failed":
      return { ...tool("failed", data), error: data.error };
    case "plan.updated":
      return { kind: "plan", phase: "progress", text: textOf(data.text) };
    case "file.changed":
      return {
        kind: "diff",
        phase: "completed",
        label: textOf(data.path),
        text: textOf(data.diff),
        format: "diff",
        parentRef: textOf(data.tool_call_id),
      };
    case "interaction.requested":
      return { kind: "interaction", phase: "requested", ref: textOf(data.interaction_id) };
    case "interaction.resolved":
      return { kind: "interaction", phase: "resolved", ref: textOf(data.interaction_id) };
    case "turn.started":
      return { kind: "status", phase: "started" };
    case "turn.resumed":
      return { kind: "status", phase: "progress" };
    case "turn.completed":
      return { kind: "status", phase: "completed" };
    case "turn.failed":
      return { kind: "error", phase: "failed", text: textOf(data.error), error: data.error };
    case "turn.canceled":
      return { kind: "status", phase: "canceled", text: textOf(data.reason) };
    default:
      return undefined;
  }
}

const tool = (phase: string, data: JsonObject) => ({
  kind: "tool",
  phase,
  label: textOf(data.tool_name) ?? textOf(data.tool_id),
  ref: textOf(data.tool_call_id),
});
