import type { Task, TaskEvent } from "gestaltd/client";
import { appended, EMPTY_LOG, type LogPart, type LogText } from "../ui/log-text.js";

export type Step = NonNullable<Task["step"]>;
export type StepState = "running" | "done" | "stopped";
export const STEPS: readonly Step[] = ["checkout", "agent", "collect", "push", "pull_request"];

const MAX_DETAIL = 2000;

/** What a task's events have told so far. */
export interface Progress {
  readonly seq: number;
  readonly log: LogText;
  readonly steps: Readonly<Partial<Record<Step, StepState>>>;
  readonly step?: Step | undefined;
  /** What deltas have shown of the text that the next `completed` event repeats. */
  readonly shown: { readonly text?: string; readonly reasoning?: string };
}

export const NO_PROGRESS: Progress = { seq: 0, log: EMPTY_LOG, steps: {}, shown: {} };

export function advanced(progress: Progress, event: TaskEvent): Progress {
  const next = { ...progress, seq: event.seq, ...stepsAfter(progress, event) };
  if (event.visibility === "private") return next;
  const { kind, phase, text = "" } = event.display ?? {};
  if (kind === "text" || kind === "reasoning") {
    const before = progress.shown[kind] ?? "";
    const isDelta = phase === "delta";
    const fresh = isDelta ? text : text.startsWith(before) ? text.slice(before.length) : "";
    const part: LogPart = kind === "text" ? { text: fresh } : { text: fresh, tone: "muted" };
    const log = appended(before || !fresh ? next.log : atLineStart(next.log), [part]);
    return { ...next, log, shown: { ...next.shown, [kind]: isDelta ? before + text : "" } };
  }
  const shown = event.type.startsWith("turn.") ? {} : next.shown;
  const line = lineOf(event);
  if (!line) return { ...next, shown };
  const log = appended(atLineStart(next.log), [{ ...line, text: `${line.text}\n` }]);
  return { ...next, log, shown };
}

function atLineStart(log: LogText): LogText {
  const last = log.parts.at(-1);
  return !last || last.text.endsWith("\n") ? log : appended(log, [{ ...last, text: "\n" }]);
}

function stepsAfter({ steps, step }: Progress, { type, data }: TaskEvent): Partial<Progress> {
  const ending = (state: StepState) =>
    step && steps[step] === "running" ? { ...steps, [step]: state } : { ...steps };
  switch (type) {
    case "task.status": {
      const begun = STEPS.find((one) => one === data.step);
      if (!begun || begun === step) return {};
      const all = ending("done");
      for (const later of STEPS.slice(STEPS.indexOf(begun))) delete all[later];
      return { step: begun, steps: { ...all, [begun]: "running" } };
    }
    case "turn.failed":
    case "turn.canceled":
      return { steps: { ...steps, agent: "stopped" } };
    // The work is collected after a failed turn too, so a failure that follows is not this step's.
    case "task.changes":
      return { steps: { ...steps, collect: "done" } };
    case "task.completed":
      return { step: undefined, steps: ending("done") };
    case "task.failed":
    case "task.canceled":
      return { step: undefined, steps: ending("stopped") };
    default:
      return {};
  }
}

function lineOf(event: TaskEvent): LogPart | undefined {
  const { type, data, display = {} } = event;
  const why = data.statusMessage ? `: ${data.statusMessage}` : ".";
  switch (type) {
    case "task.message":
      return { text: `${event.seq > 1 ? "\n" : ""}> ${data.text}`, tone: "strong" };
    case "task.log":
      return { text: String(data.text), tone: "muted" };
    case "task.pull_request":
      return { text: `Pull request: ${data.url}`, tone: "muted" };
    case "task.completed":
      return { text: `Completed${why}`, tone: "muted" };
    case "task.canceled":
      return { text: `Canceled${why}`, tone: "muted" };
    case "task.failed":
      return { text: `Failed${why}`, tone: "bad" };
    case "turn.resumed":
      return { text: "The agent was interrupted, and goes on from its last step.", tone: "muted" };
  }
  if (display.kind === "tool") return toolLine(event);
  if (!display.text || type.startsWith("turn.") || display.kind === "interaction") return undefined;
  return { text: detail(display.text), tone: display.kind === "error" ? "bad" : "muted" };
}

function toolLine({ data, display = {} }: TaskEvent): LogPart | undefined {
  const name = display.label ?? data.tool_name ?? "tool";
  switch (display.phase) {
    case "started":
      return { text: `→ ${name} ${detail(display.input ?? data.arguments)}`, tone: "muted" };
    case "failed":
      return { text: `✗ ${name} ${detail(display.error ?? data.error)}`, tone: "bad" };
    case "completed": {
      const tone = typeof data.status === "number" && data.status >= 400 ? "bad" : "muted";
      return { text: `← ${name} ${detail(display.output ?? data.output)}`, tone };
    }
    default:
      return display.text ? { text: detail(display.text), tone: "muted" } : undefined;
  }
}

function detail(value: unknown): string {
  const text = typeof value === "string" ? value.trimEnd() : (JSON.stringify(value) ?? "");
  return text.length > MAX_DETAIL ? `${text.slice(0, MAX_DETAIL)}…` : text;
}
