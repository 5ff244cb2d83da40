import { isTransient } from "../../sdk/async/retry.js";
import { GestaltError, hasCode, messageOf, toGestaltError } from "../../sdk/errors.js";
import type { TaskRecord } from "../store/index.js";
import { abandonTurn, runAgent } from "./agent-step.js";
import { senderOf, type TaskContext } from "./context.js";
import { type Change, concluding, failing, type Step, stepOf } from "./progress.js";
import { type Attempt, checkOut, collect, openPullRequest, patiently, push } from "./steps.js";

const STEPS: Record<Step, (context: TaskContext, attempt: Attempt) => Promise<Change>> = {
  checkout: checkOut,
  agent: runAgent,
  collect,
  push,
  pull_request: openPullRequest,
};
const RESUME_PATIENCE_MS = 10_000;
const LAPSED = "the API token or the user that it acted for is no longer valid";

/** One daemon's work on one task, from taking it until it ends or is lost. */
export class Run {
  readonly #context: TaskContext;
  readonly #id: string;
  readonly #worker: string;
  readonly #stopped = new AbortController();
  readonly #interrupted = new AbortController();
  readonly #halted = new AbortController();
  #isOurs = false;

  constructor(context: TaskContext, id: string, worker: string) {
    this.#context = context;
    this.#id = id;
    this.#worker = worker;
  }

  /** Takes the task if `holder` still has it. It rejects only if it cannot record what happened. */
  async work(holder: string | undefined): Promise<void> {
    const worker = this.#worker;
    let task = await this.#context.ledger.update(this.#id, (now) =>
      now.phase === "active" && now.worker === holder
        ? { set: { worker, status: "processing" } }
        : undefined,
    );
    if (task.worker !== worker) return;
    this.#isOurs = true;
    try {
      while (task.phase === "active") {
        this.notice(task);
        const step = stepOf(task);
        task = await (step
          ? this.#take(task, step)
          : this.#commit((now) => (stepOf(now) ? undefined : concluding(now))));
      }
    } catch (error) {
      if (this.#stopped.signal.aborted) return;
      throw error;
    }
    const error = task.status === "completed" ? undefined : task.status;
    this.#context.audit(senderOf(task), "end", task.id, error);
  }

  /** Acts on a cancel, or any other reason to end early. */
  notice(task: TaskRecord): void {
    if (!this.#isOurs || task.worker !== this.#worker || !task.ending) return;
    this.#interrupted.abort();
    this.#halted.abort();
  }

  /** Finds what other daemons wrote. A turn may last for days, so its caller is checked too. */
  async review(): Promise<void> {
    const { ledger, authenticator } = this.#context;
    if (!this.#isOurs) return;
    const task = await ledger.get(this.#id);
    if (task.worker !== this.#worker) return this.stop();
    if (task.ending) return this.notice(task);
    await authenticator.resume(senderOf(task)).catch(async (error) => {
      if (!hasCode(error, "unauthenticated")) throw error;
      const end = (now: TaskRecord) =>
        now.round === task.round ? failing(now, undefined, LAPSED) : undefined;
      this.notice(await this.#commit(end));
    });
  }

  /** Leaves the task as it is, for the next daemon. */
  stop(): void {
    this.#stopped.abort();
    this.#halted.abort();
  }

  async #take(task: TaskRecord, step: Step): Promise<TaskRecord> {
    const context = this.#context;
    const { signal } = this.#stopped;
    let change: Change;
    try {
      const caller = await patiently(signal, RESUME_PATIENCE_MS, () =>
        context.authenticator.resume(senderOf(task)),
      );
      const attempt: Attempt = {
        ...{ task, caller, signal },
        halted: this.#halted.signal,
        interrupted: this.#interrupted.signal,
        commit: (decide) => this.#commit(decide),
      };
      change = await context.measure(step, () => STEPS[step](context, attempt));
    } catch (error) {
      signal.throwIfAborted();
      const why = this.#explain(task, error);
      if (step === "agent") await abandonTurn(context, await context.ledger.get(task.id), signal);
      if (step === "push" || step === "pull_request")
        context.audit(senderOf(task), step, task.id, toGestaltError(error).code);
      return this.#commit((now) => failing(now, step, why));
    }
    const { set, events } = change;
    if (!set) return this.#commit(() => undefined);
    return this.#commit((now) => ({ set: { ...set, ending: now.ending ?? set.ending }, events }));
  }

  /** Only a GestaltError's message is known to be fit for a user. */
  #explain(task: TaskRecord, err: unknown): string {
    if (hasCode(err, "unauthenticated")) return LAPSED;
    if (err instanceof GestaltError || this.#halted.signal.aborted) return messageOf(err);
    const { requestId } = task.message.caller;
    this.#context.log.error({ request_id: requestId, err }, `task ${task.id} failed`);
    return `an internal error; the daemon's log has it under request ${requestId}`;
  }

  /** An outage of the database is no fault of the task's, which is taken again afterwards. */
  async #commit(decide: (task: TaskRecord) => Change | undefined): Promise<TaskRecord> {
    try {
      return await this.#context.ledger.update(this.#id, (task) => {
        if (task.worker !== this.#worker) this.stop();
        this.#stopped.signal.throwIfAborted();
        return decide(task);
      });
    } catch (error) {
      if (isTransient(error)) this.stop();
      throw error;
    }
  }
}
