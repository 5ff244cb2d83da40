import type { NewTurn, TurnEvent } from "../../sdk/client/schemas/agents.js";
import { inParts } from "../../sdk/indexeddb/parts.js";
import type { Caller } from "../identity/caller.js";
import type { TaskRecord } from "../store/index.js";
import { senderOf, type TaskContext } from "./context.js";
import { MAX_EVENT_SIZE, MAX_LINE_LENGTH, MAX_OUTPUT_LENGTH, MAX_STREAM_SIZE } from "./limits.js";
import { type Change, cut, logged, type NewEvent } from "./progress.js";
import { type Attempt, patiently, textOf, wakeSandbox } from "./steps.js";

/** For the agent's provider to come back. */
const PATIENCE_MS = 60_000;
/** A turn that has not ended this long after its cancel is left behind. */
const CANCEL_GRACE_MS = 30_000;
const SANDBOX_TOOLS = ["exec", "read_file", "write_file", "list_files"];

/** Gives the agent the task's current message, and copies its turn's events until that ends. */
export async function runAgent(context: TaskContext, attempt: Attempt): Promise<Change> {
  const { turns, events } = context.agents;
  const { caller, interrupted } = attempt;
  const { turnId, turnSeq } = attempt.task.turnId ? attempt.task : await open(context, attempt);
  if (turnId === undefined) return {};

  const reading = new AbortController();
  const stopReading = () => reading.abort();
  let grace: NodeJS.Timeout | undefined;
  const cancel = () => {
    grace = setTimeout(stopReading, CANCEL_GRACE_MS);
    void cancelTurn(context, caller, turnId, reading.signal);
  };
  attempt.signal.throwIfAborted();
  attempt.signal.addEventListener("abort", stopReading);
  if (interrupted.aborted) cancel();
  else interrupted.addEventListener("abort", cancel);
  try {
    const { batches } = await patiently(attempt.signal, PATIENCE_MS, () =>
      events.watch(caller, turnId, { after: turnSeq }, reading.signal),
    );
    for await (const batch of batches)
      await inParts(batch, (part) => attempt.commit((task) => copying(task, part)));
  } finally {
    clearTimeout(grace);
    stopReading();
    interrupted.removeEventListener("abort", cancel);
    attempt.signal.removeEventListener("abort", stopReading);
  }

  const turn = await patiently(attempt.signal, PATIENCE_MS, () => turns.get(caller, turnId));
  const outputText = turn.outputText ? cut(turn.outputText, MAX_OUTPUT_LENGTH) : undefined;
  const set = { outputText, interactionId: undefined };
  if (turn.status === "succeeded") return { set: { ...set, turn: "succeeded" } };
  const status = turn.status === "canceled" ? "canceled" : "failed";
  const what = status === "canceled" ? "the agent's turn was canceled" : "the agent failed";
  const why = cut(turn.statusMessage ? `${what}: ${turn.statusMessage}` : what, MAX_LINE_LENGTH);
  return { set: { ...set, turn: "stopped", ending: { status, why } } };
}

/** Stopping needs no more right than the task had, so it is done for a caller who has lost theirs. */
export async function abandonTurn(context: TaskContext, task: TaskRecord, signal: AbortSignal) {
  if (task.turn === "open" && task.turnId)
    await cancelTurn(context, senderOf(task), task.turnId, signal);
}

async function cancelTurn(context: TaskContext, caller: Caller, id: string, signal: AbortSignal) {
  const cancel = () => context.agents.turns.cancel(caller, id, "its task was stopped");
  await patiently(signal, CANCEL_GRACE_MS, cancel).catch((err) => {
    if (!signal.aborted) context.log.warn({ err }, `cannot cancel turn ${id} of a task`);
  });
}

/** The intent is committed first, so that a turn made just before a crash is found again. */
async function open(context: TaskContext, attempt: Attempt): Promise<TaskRecord> {
  const { caller, signal } = attempt;
  const [text] = await Promise.all([
    textOf(context, attempt, attempt.task.message.seq),
    wakeSandbox(context, attempt),
  ]);
  const task = await attempt.commit(({ ending }) =>
    ending ? undefined : { set: { turn: "open", work: "loose" } },
  );
  if (task.turn !== "open") return task;
  const { id: turnId } = await patiently(signal, PATIENCE_MS, () =>
    context.agents.turns.create(caller, task.sessionId, requestOf(task, text)),
  );
  return attempt.commit(() => ({ set: { turnId } }));
}

function requestOf({ id, order, sandbox, round }: TaskRecord, text: string): NewTurn {
  const briefing =
    `You are working on a git repository, which is checked out in ${sandbox.workdir} of the sandbox ` +
    `${sandbox.id}. Read and change it with the sandbox tools, passing that id as sandboxId. Stay on ` +
    "the current branch, and do not push: what you leave there is committed when you finish.";
  const tools = SANDBOX_TOOLS.map((operation) => ({ plugin: "sandbox", operation }));
  return {
    messages: [
      ...(order.needsTools ? [{ role: "system" as const, text: briefing }] : []),
      { role: "user", text },
    ],
    toolRefs: [...order.toolRefs, ...(order.needsTools ? tools : [])],
    idempotencyKey: `task/${id}/${round}`,
  };
}

function copying(task: TaskRecord, batch: readonly TurnEvent[]): Change | undefined {
  let { interactionId, turnSeq, eventSize } = task;
  const events: NewEvent[] = [];
  for (const { turnId, seq, type, data, visibility, display } of batch) {
    if (seq <= turnSeq) continue;
    turnSeq = seq;
    if (type === "interaction.requested") interactionId = String(data.interaction_id);
    if (type === "interaction.resolved") interactionId = undefined;
    // A provider names its own events, and must not be able to pass one off as the task's.
    if (type.startsWith("task.")) continue;
    if (eventSize > MAX_STREAM_SIZE && !/^(turn|interaction)\./.test(type)) continue;
    const head = { type, turnId, turnSeq, visibility };
    const size = JSON.stringify([data, display]).length;
    const isWhole = size <= MAX_EVENT_SIZE;
    events.push(isWhole ? { ...head, data, display } : { ...head, data: { truncated: true } });
    if (isWhole) eventSize += size;
  }
  if (turnSeq === task.turnSeq) return undefined;
  const isFull = eventSize > MAX_STREAM_SIZE;
  if (isFull && !task.isStreamFull)
    events.push(logged("This stream is full. The agent's further output is in its turn's events."));
  return { set: { turnSeq, interactionId, ...(isFull && { isStreamFull: true }) }, events };
}
