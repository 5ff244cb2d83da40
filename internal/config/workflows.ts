import {
  type NewEventTrigger,
  type NewSchedule,
  type WorkflowTarget,
  workflowTarget,
} from "../../sdk/client/schemas/workflows.js";
import { messageOf } from "../../sdk/errors.js";
import { checkTimezone, parseCron } from "../../sdk/workflow/cron.js";
import { BUILT_IN_PLUGINS, checkPublished } from "./entries.js";
import type { Field } from "./field.js";
import type { Position } from "./problems.js";
import { checkReference, defaultEntry } from "./references.js";
import { compileSchema } from "./schema-check.js";
import { walk } from "./tree.js";

export interface ManagedWorkflow<Request> {
  readonly name: string;
  readonly request: Request;
  /** Where a field such as `target.plugin.operation` is set, for what only a running daemon can check. */
  placeOf(path: string): Position;
}

export interface WorkflowsConfig {
  readonly schedules: readonly ManagedWorkflow<NewSchedule>[];
  readonly eventTriggers: readonly ManagedWorkflow<NewEventTrigger>[];
}

export function readWorkflows(root: Field): WorkflowsConfig {
  const read = <Own>(key: string, readOwn: (entry: Field) => Own | undefined) => {
    const section = root.get("workflows", key);
    return section.keys.flatMap((name) => {
      const entry = section.get(name);
      const own = readOwn(entry);
      const provider = readProvider(entry.get("provider"), root.get("providers", "workflow"));
      const target = readTarget(root, entry.get("target"));
      const flag = entry.get("paused").node;
      const paused = flag?.type === "scalar" && flag.value === true;
      const placeOf = (path: string) => entry.get(...path.split(/[.[\]]+/).filter(Boolean)).at;
      if (!own || !target) return [];
      return [{ name, request: { ...own, provider, target, paused }, placeOf }];
    });
  };
  return {
    schedules: read("schedules", readTimes),
    eventTriggers: read("eventTriggers", readMatch),
  };
}

/** The fields that name a plugin, and perhaps one of its operations, in every target. */
export function namedInWorkflows(root: Field): { plugin: Field; operation: Field }[] {
  return ["schedules", "eventTriggers"].flatMap((key) => {
    const section = root.get("workflows", key);
    return section.keys.flatMap((name) => namedIn(section.get(name, "target")));
  });
}

function namedIn(target: Field): { plugin: Field; operation: Field }[] {
  const refs = target.get("agent", "toolRefs");
  const tools = refs.node?.type === "list" ? refs.node.items.map((_item, at) => refs.get(at)) : [];
  return [
    { plugin: target.get("plugin", "name"), operation: target.get("plugin", "operation") },
    ...tools.map((ref) => ({
      plugin: ref.get(ref.get("pluginName").node ? "pluginName" : "plugin"),
      operation: ref.get("operation"),
    })),
  ].filter(({ plugin }) => plugin.text !== undefined);
}

function readTimes(entry: Field) {
  const passes = (key: string, check: (text: string) => unknown) => {
    const field = entry.get(key);
    try {
      if (field.text !== undefined) check(field.text);
      return field.text;
    } catch (error) {
      return field.problem(`is wrong: ${messageOf(error)}`);
    }
  };
  if (!entry.get("cron").node) entry.get("cron").problem("is required");
  const cron = passes("cron", parseCron);
  const timezone = passes("timezone", checkTimezone);
  return cron === undefined ? undefined : { cron, timezone };
}

function readMatch(entry: Field) {
  const [type, source, subject] = ["type", "source", "subject"].map(
    (key) => entry.get("match", key).text,
  );
  if (type === undefined) return entry.get("match", "type").problem("is required");
  return { match: { type, source, subject } };
}

function readProvider(field: Field, section: Field): string | undefined {
  checkReference(field, section);
  if (field.node || section.invalid) return field.text;
  if (section.keys.length === 0) return field.problem(`needs an entry in ${section.name}; add one`);
  const choices = `choose from: ${section.keys.join(", ")}`;
  return defaultEntry(section) ?? field.problem(`is required, as none is the default; ${choices}`);
}

function readTarget(root: Field, field: Field): WorkflowTarget | undefined {
  const [plugin, agent] = [field.get("plugin"), field.get("agent")];
  if (!field.node || !plugin.node === !agent.node)
    return field.problem('needs exactly one of "plugin" and "agent"');
  for (const { plugin, operation } of namedIn(field)) {
    const name = plugin.text ?? "";
    if (!BUILT_IN_PLUGINS.includes(name)) checkReference(plugin, root.get("plugins"));
    if (operation.text) checkPublished(operation, root.get("plugins", name, "allowedOperations"));
  }
  if (agent.node) {
    readProvider(agent.get("provider"), root.get("providers", "agent"));
    if (!agent.get("prompt").node && !agent.get("messages").node)
      agent.problem('needs "prompt" or "messages"');
  }
  let sound = true;
  walk(field.node, (node, path) => {
    if (node.invalid) sound = false;
    if (node.type !== "scalar" || !node.untyped || !node.secrets?.length) return;
    field.get(...path).problem("holds a secret, but a target is stored and shown with each run");
  });
  return sound ? compileSchema<WorkflowTarget>(workflowTarget, { own: true })(field) : undefined;
}
