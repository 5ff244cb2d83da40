import {
  Client,
  Connection,
  defaultGrpcRetryOptions,
  isGrpcServiceError,
  makeGrpcRetryInterceptor,
  ScheduleAlreadyRunning,
  ScheduleNotFoundError,
  WorkflowNotFoundError,
} from "@temporalio/client";
import { GestaltError, type WorkflowSchedule } from "gestaltd/sdk";
import { specOf } from "./calendar.js";
import type { Settings } from "./config.js";
import { digest } from "./records.js";

const CALL_TIMEOUT_MS = 5000;
const REACHED_FOR_MS = 1000;

/** All calls to Temporal but the worker's. Only ids go there, so no user's data is in a history. */
export class Temporal {
  readonly #settings: Settings;
  readonly #client: Client;
  #reachedAt = Number.NEGATIVE_INFINITY;

  /** Connects at the first call. */
  constructor(settings: Settings) {
    this.#settings = settings;
    const connection = Connection.lazy({
      ...settings.connection,
      interceptors: [makeGrpcRetryInterceptor(defaultGrpcRetryOptions({ maxAttempts: 3 }))],
      channelArgs: { "grpc.max_reconnect_backoff_ms": 1000 },
    });
    this.#client = new Client({ connection, namespace: settings.namespace });
  }

  /** Rejects, with the reason, unless the namespace has just answered. */
  async reach(): Promise<void> {
    if (performance.now() - this.#reachedAt < REACHED_FOR_MS) return;
    const { namespace } = this.#settings;
    await this.#call(() => this.#client.workflowService.describeNamespace({ namespace }));
    this.#reachedAt = performance.now();
  }

  /** Starts the run's workflow unless it is open, and tells it of the latest signal, if any. */
  async drive(runId: string, sequence: number): Promise<void> {
    const { workflow } = this.#client;
    const options = {
      workflowId: this.#id("run", runId),
      taskQueue: this.#settings.taskQueue,
      args: [runId],
      workflowIdConflictPolicy: "USE_EXISTING" as const,
    };
    const signal = { signal: "signaled", signalArgs: [sequence] };
    await this.#call<unknown>(() =>
      sequence === 0
        ? workflow.start("gestaltRun", options)
        : workflow.signalWithStart("gestaltRun", { ...options, ...signal }),
    );
  }

  async cancel(runId: string): Promise<void> {
    const handle = this.#client.workflow.getHandle(this.#id("run", runId));
    await this.#call(() => handle.cancel().catch(ignoring(WorkflowNotFoundError)));
  }

  async putSchedule({ id, cron, timezone, paused }: WorkflowSchedule): Promise<void> {
    const scheduleId = this.#id("schedule", id);
    const options = {
      spec: specOf(cron, timezone),
      action: {
        type: "startWorkflow" as const,
        workflowType: "gestaltDue",
        workflowId: scheduleId,
        taskQueue: this.#settings.taskQueue,
        args: [id],
      },
      // While no worker runs, one workflow waits and one more is remembered, however many are due.
      policies: { overlap: "BUFFER_ONE", catchupWindow: "365d" } as const,
      state: { paused, note: `${cron} in ${timezone}. Managed by gestaltd.` },
    };
    const { schedule } = this.#client;
    await this.#call(async () => {
      try {
        await schedule.create({ scheduleId, ...options });
      } catch (error) {
        if (!(error instanceof ScheduleAlreadyRunning)) throw error;
        await schedule.getHandle(scheduleId).update(() => options);
      }
    });
  }

  async deleteSchedule(id: string): Promise<void> {
    const handle = this.#client.schedule.getHandle(this.#id("schedule", id));
    await this.#call(() => handle.delete().catch(ignoring(ScheduleNotFoundError)));
  }

  close(): Promise<void> {
    return this.#client.connection.close();
  }

  /** Ids are unique in a namespace, so they start with the task queue, which has no slash. */
  #id(kind: string, id: string): string {
    const name = /^[\w.:-]{1,100}$/.test(id) ? id : `~${digest(id)}`;
    return `${this.#settings.taskQueue}/${kind}/${name}`;
  }

  async #call<T>(call: () => Promise<T>): Promise<T> {
    try {
      return await this.#client.withDeadline(Date.now() + CALL_TIMEOUT_MS, call);
    } catch (cause) {
      this.#reachedAt = Number.NEGATIVE_INFINITY;
      const { address, apiKey } = this.#settings.connection;
      const reason = apiKey ? reasonOf(cause).replaceAll(apiKey, "***") : reasonOf(cause);
      // The SDK throws a TypeError for a spec that the server refuses, as for a zone that it lacks.
      throw cause instanceof TypeError
        ? new GestaltError("invalid_argument", `Temporal at ${address} refused it: ${reason}`)
        : new GestaltError("unavailable", `cannot use Temporal at ${address}: ${reason}`);
    }
  }
}

const ignoring = (kind: new (...args: never[]) => Error) => (error: unknown) => {
  if (!(error instanceof kind)) throw error;
};

function reasonOf(error: unknown): string {
  if (isGrpcServiceError(error)) return error.details.replace(/\. Resolution note: $/, "");
  if (!(error instanceof Error)) return String(error);
  return error.cause ? reasonOf(error.cause) : error.message;
}
