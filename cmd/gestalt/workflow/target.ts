import type { JsonObject, WorkflowTarget } from "gestaltd/client";
import { parseToolRef } from "../agent/turn-request.js";
import { oneLine, safeJson } from "../terminal/sanitize.js";
import { UsageError } from "../usage-error.js";

export interface TargetFlags {
  plugin?: string;
  operation?: string;
  connection?: string;
  instance?: string;
  /** What `-p` and `--input-file` spell. */
  input?: JsonObject;
  clearInput?: boolean;
  agent?: string;
  prompt?: string;
  model?: string;
  tool?: string[];
  timeout?: number;
  clearTools?: boolean;
}

type FlagNames = [keyof TargetFlags, string][];

const PLUGIN_FLAGS: FlagNames = [
  ["plugin", "--plugin"],
  ["operation", "--operation"],
  ["connection", "--connection"],
  ["instance", "--instance"],
  ["input", "-p or --input-file"],
  ["clearInput", "--clear-input"],
];
const AGENT_FLAGS: FlagNames = [
  ["agent", "--agent"],
  ["prompt", "--prompt"],
  ["model", "--model"],
  ["tool", "--tool"],
  ["timeout", "--timeout"],
  ["clearTools", "--clear-tools"],
];

/** A flag's value, or the earlier one if it was not given. An empty one unsets it. */
export const changed = <Value>(flag: Value | undefined, earlier: Value | undefined) =>
  (flag ?? earlier) || undefined;

/** The flags laid over an earlier target. Flags of the other kind of target replace it whole. */
export function targetOf(flags: TargetFlags, earlier?: WorkflowTarget): WorkflowTarget {
  const firstOf = (names: FlagNames) => names.find(([key]) => flags[key] !== undefined)?.[1];
  const [ofPlugin, ofAgent] = [firstOf(PLUGIN_FLAGS), firstOf(AGENT_FLAGS)];
  if (ofPlugin && ofAgent) {
    throw new UsageError(
      `${ofPlugin} is for an operation and ${ofAgent} for an agent; a target is one or the other`,
    );
  }
  if (ofPlugin) return { plugin: pluginTarget(flags, earlier?.plugin) };
  if (ofAgent) return { agent: agentTarget(flags, earlier?.agent) };
  if (earlier) return earlier;
  throw new UsageError("say what to run: --plugin and --operation, or --prompt for an agent");
}

function pluginTarget(flags: TargetFlags, earlier: WorkflowTarget["plugin"]) {
  const name = changed(flags.plugin, earlier?.name);
  const operation = changed(flags.operation, earlier?.operation);
  if (!name || !operation) throw new UsageError("an operation needs --plugin and --operation");
  const kept = flags.clearInput ? undefined : earlier?.input;
  return {
    name,
    operation,
    connection: changed(flags.connection, earlier?.connection),
    instance: changed(flags.instance, earlier?.instance),
    input: flags.input ? { ...kept, ...flags.input } : kept,
  };
}

function agentTarget(flags: TargetFlags, earlier: WorkflowTarget["agent"]) {
  const prompt = changed(flags.prompt, earlier?.prompt);
  if (!prompt && !earlier?.messages?.length) throw new UsageError("an agent needs --prompt");
  return {
    ...earlier,
    prompt,
    provider: changed(flags.agent, earlier?.provider),
    model: changed(flags.model, earlier?.model),
    toolRefs: flags.tool?.map(parseToolRef) ?? (flags.clearTools ? undefined : earlier?.toolRefs),
    timeoutSeconds: changed(flags.timeout, earlier?.timeoutSeconds),
  };
}

/** For a cell of a table. */
export function targetSummary({ plugin, agent }: WorkflowTarget): string {
  if (plugin) return `${plugin.name}.${plugin.operation}`;
  return oneLine(`agent: ${agent?.prompt ?? agent?.messages?.at(-1)?.text ?? "…"}`, 40);
}

export function targetFields({ plugin, agent }: WorkflowTarget) {
  const tools = agent?.toolRefs?.map(({ plugin, pluginName, operation }) =>
    [plugin ?? pluginName, operation].filter(Boolean).join(":"),
  );
  return {
    Operation: plugin && `${plugin.name}.${plugin.operation}`,
    Connection: plugin?.connection,
    Instance: plugin?.instance,
    Input: plugin?.input && safeJson(plugin.input),
    Agent: agent && (agent.provider ?? "the default"),
    Model: agent?.model,
    Prompt: agent?.prompt,
    Messages: agent?.messages?.length || undefined,
    Tools: tools?.join(", ") || undefined,
    Timeout: agent?.timeoutSeconds && `${agent.timeoutSeconds} s`,
  };
}
