import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { isTransient } from "../../../sdk/async/retry.js";
import { GestaltError, messageOf } from "../../../sdk/errors.js";
import { WorkflowHost } from "../../../sdk/gen/gestalt/provider/v1/workflow_pb.js";
import { type Implementation, implement } from "../../../sdk/rpc/index.js";
import type { Agents } from "../../agents/index.js";
import type { Broker } from "../../broker/index.js";
import type { Caller } from "../../identity/caller.js";
import type { PluginRegistry } from "../../plugins/index.js";
import type { Store } from "../../store/index.js";
import type { StepRecord } from "../../store/step-records.js";
import type { Telemetry } from "../../telemetry/index.js";
import type { Authorities, Executions } from "../types.js";
import { AgentTargets } from "./agent-target.js";
import { pluginWork } from "./plugin-target.js";
import { recordIdOf, stepOf } from "./request.js";
import { type Ending, failure, type Step } from "./step.js";
import { Steps, type Work } from "./steps.js";

const SUPERVISE_EVERY_MS = 1000;
const PRUNE_EVERY_MS = 10 * 60_000;

export interface ExecutionsDependencies {
  readonly authorities: Authorities;
  readonly store: Store;
  readonly plugins: PluginRegistry;
  readonly broker: Broker;
  readonly agents: Agents;
  readonly telemetry: Telemetry;
}

/** Runs the targets that workflow providers ask for. */
export interface Executor extends Executions {
  /** What the named workflow provider calls. */
  hostService(provider: string): Implementation;
  /** Begins to take steps, once the store is prepared and the plugins have started. */
  start(): void;
  /** Waits up to `drainMs` for calls in progress, while the plugins still serve. */
  stop(drainMs: number): Promise<void>;
}

export function createExecutions(dependencies: ExecutionsDependencies): Executor {
  const { authorities, store, agents, telemetry } = dependencies;
  const { log } = telemetry;
  const steps = new Steps(store.steps, log);
  const agentTargets = new AgentTargets(agents, log);
  const stopped = new AbortController();
  let hasStarted = false;

  async function plan(step: Step, record: StepRecord | undefined): Promise<Work> {
    if (record?.session && record.turn?.sequence === step.sequence)
      return agentTargets.rejoin(step, record.session, record.turn);
    try {
      const { caller: owner, target } = await authorities.resume(step.provider, step.executionRef);
      const caller: Caller = {
        ...owner,
        ...{ requestId: randomUUID(), source: "workflow", depth: 0, traceparent: step.traceparent },
        eventDepth: Math.max(owner.eventDepth ?? 0, step.eventDepth),
      };
      if (target.plugin) return pluginWork(dependencies, step, caller, target.plugin);
      if (target.agent) return agentTargets.begin(step, caller, target.agent);
      return endingIn(failure("the run has no target"));
    } catch (error) {
      return endingIn(isTransient(error) ? { unreached: error } : failure(error));
    }
  }

  async function repeat(everyMs: number, what: string, work: () => Promise<void>) {
    const { signal } = stopped;
    for (let isFailing = false; !signal.aborted; ) {
      try {
        await work();
        isFailing = false;
      } catch (error) {
        if (!isFailing && !signal.aborted) log.warn(`cannot ${what}: ${messageOf(error)}`);
        isFailing = true;
      }
      await sleep(everyMs, undefined, { signal, ref: false }).catch(() => {});
    }
  }

  return {
    hostService: (provider) =>
      implement(WorkflowHost, {
        async invokeOperation(request, { traceparent }) {
          if (!hasStarted) throw new GestaltError("unavailable", "the daemon is starting");
          const step = stepOf(provider, request, traceparent);
          // Only a recorded result may end a run, and a provider tries again after this code alone.
          const result = await steps
            .take(step, (record) => plan(step, record))
            .catch((error) => {
              throw new GestaltError("unavailable", messageOf(error));
            });
          if ("failure" in result) throw new GestaltError("failed_precondition", result.failure);
          return result;
        },
      }),
    async turnsOf(provider, runIds) {
      const found = runIds.map(async (runId) => {
        const { session, turn } = (await store.steps.get(recordIdOf(provider, runId))) ?? {};
        return session && turn
          ? [[runId, { sessionId: session.id, turnId: turn.id }] as const]
          : [];
      });
      return new Map((await Promise.all(found)).flat());
    },
    async cancel(provider, runId, reason) {
      await agentTargets.abandon(await steps.cancel(recordIdOf(provider, runId)), reason);
    },
    start() {
      hasStarted = true;
      void repeat(SUPERVISE_EVERY_MS, "keep up the workflows' steps", () => steps.supervise());
      void repeat(PRUNE_EVERY_MS, "delete old workflow steps", () => steps.prune());
    },
    stop: (drainMs) => steps.stop(drainMs).finally(() => stopped.abort()),
  };
}

const endingIn = (ending: Ending): Work => ({
  isRepeatable: true,
  isDetached: true,
  run: async () => ending,
});
