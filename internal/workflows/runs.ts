import { actorToWire } from "../../sdk/agent/wire.js";
import type { WorkflowRun, WorkflowRunQuery } from "../../sdk/client/schemas/workflows.js";
import { GestaltError, hasCode, unlessNotFound } from "../../sdk/errors.js";
import type * as wire from "../../sdk/gen/gestalt/provider/v1/workflow_pb.js";
import type { Caller } from "../identity/caller.js";
import { fingerprintOf, keyReused } from "../identity/idempotency.js";
import type { Page } from "../store/paging.js";
import { authorityOf, putReference } from "./authorities.js";
import { absent, checkSize, inBatches, invalid, type WorkflowContext } from "./context.js";
import { AUTHORITY_GRACE_MS } from "./limits.js";
import type { Backend } from "./providers.js";
import { keyScopeOf, listedFor, reaches } from "./reach.js";
import { type ListedRun, listRuns } from "./run-listing.js";
import type { Targets } from "./targets.js";
import type { Executions, NewRun, NewSignal, Runs, Signaled } from "./types.js";
import { RUN_STATUSES, runFromWire, signalFromWire, targetFromWire, targetToWire } from "./wire.js";

const MAX_NAME = 256;
/** Providers know keys with their scope in front, so that no two callers share one. */
const SCOPE = /^[\w-]{22}:/;

const heldOf = ({ id, createdBy, executionRef }: wire.BoundWorkflowRun) => ({
  ...{ id, executionRef },
  owner: createdBy?.subjectId ?? "",
});

/** Providers hold the runs. The daemon decides who reaches them, and what they run as. */
export class OwnedRuns implements Runs {
  readonly #context: WorkflowContext;
  readonly #targets: Targets;
  readonly #executions: Executions;

  constructor(context: WorkflowContext, targets: Targets, executions: Executions) {
    this.#context = context;
    this.#targets = targets;
    this.#executions = executions;
  }

  async start(caller: Caller, request: NewRun): Promise<WorkflowRun> {
    const { backend, message } = await this.#prepare(caller, request);
    const run = await backend.client.startRun(message, { traceparent: caller.traceparent });
    const [asked, given] = [message, run].map(({ target }) => targetFromWire(target));
    if (request.idempotencyKey && fingerprintOf(asked) !== fingerprintOf(given)) throw keyReused();
    return this.#audited(caller, "start", backend, run);
  }

  async list(caller: Caller, query: WorkflowRunQuery): Promise<Page<WorkflowRun>> {
    const { owners, shows } = await listedFor(this.#context, caller);
    const { plugin: pluginName, scheduleId, triggerId } = query;
    const status = query.status && RUN_STATUSES[query.status];
    const filter = { pluginName, scheduleId, triggerId, status };
    const sources = this.#context.providers.all.flatMap((backend) =>
      owners.map((subjectId) => ({
        provider: backend.name,
        read: (after: string, limit: number) =>
          backend.runPage({ ...filter, subjectId, after, limit }),
      })),
    );
    const { items, next } = await listRuns(sources, query, (run) => shows(heldOf(run)));
    return { items: await this.#shown(items), next };
  }

  async get(caller: Caller, id: string): Promise<WorkflowRun> {
    const { backend, run } = await this.#open(caller, id);
    return this.#shownOne(backend, run);
  }

  async cancel(caller: Caller, id: string, reason: string | undefined): Promise<WorkflowRun> {
    const { backend, run } = await this.#open(caller, id);
    return this.#audited(caller, "cancel", backend, await this.#cancel(backend, run, reason));
  }

  async signal(caller: Caller, runId: string, signal: NewSignal): Promise<Signaled> {
    const message = { runId, signal: signalOf(caller, signal) };
    const { backend } = await this.#open(caller, runId);
    const reply = await backend.client.signalRun(message, { traceparent: caller.traceparent });
    return this.#signaled(caller, backend, reply);
  }

  async signalOrStart(caller: Caller, request: NewRun, wanted: NewSignal): Promise<Signaled> {
    if (!request.workflowKey) throw invalid("workflowKey", "is required");
    const signal = signalOf(caller, wanted);
    const { backend, message } = await this.#prepare(caller, request);
    const options = { traceparent: caller.traceparent };
    const reply = await backend.client.signalOrStartRun({ ...message, signal }, options);
    return this.#signaled(caller, backend, reply);
  }

  /** Cancels a subject's unfinished runs. */
  async cancelAll(subjectId: string, reason: string): Promise<void> {
    for (const backend of this.#context.providers.all) {
      await inBatches(await backend.unfinishedRuns(subjectId), (run) =>
        this.#cancel(backend, run, reason).catch((error) => {
          if (!hasCode(error, "failed_precondition", "not_found")) throw error;
        }),
      );
    }
  }

  /** A repeat stops the work again, since the daemon may have died between the two steps. */
  async #cancel(backend: Backend, run: wire.BoundWorkflowRun, reason: string | undefined) {
    const isCanceled = run.status === RUN_STATUSES.canceled;
    const canceled = isCanceled ? run : await backend.client.cancelRun({ runId: run.id, reason });
    await this.#executions.cancel(backend.name, run.id, reason);
    return canceled;
  }

  /** Equal requests share an authority, so signalling a run often makes one record. */
  async #prepare(caller: Caller, { provider, target, idempotencyKey, workflowKey }: NewRun) {
    const { providers, records } = this.#context;
    const backend = providers.choose(provider);
    const keys = {
      idempotencyKey: scoped(caller, "idempotencyKey", idempotencyKey),
      workflowKey: scoped(caller, "workflowKey", workflowKey),
    };
    await this.#targets.check(caller, target);
    const { subject, credential, via, eventDepth } = caller;
    const lent = { subject, credential, via, eventDepth };
    const authority = {
      ...authorityOf(caller, backend.name, target, fingerprintOf([backend.name, lent, target])),
      caller: lent,
      dueAt: (await records.now()) + AUTHORITY_GRACE_MS,
    };
    await records.authorities.put(authority);
    await putReference(backend, authority);
    const made = { createdBy: actorToWire(subject), executionRef: authority.id };
    return { backend, message: { ...keys, ...made, target: targetToWire(target) } };
  }

  /** A provider that is down hides no other's run. */
  async #open(caller: Caller, runId: string) {
    if (runId === "" || runId.length > MAX_NAME) throw absent("run", runId);
    const answers = await Promise.allSettled(
      this.#context.providers.all.map(async (backend) => {
        const run = await unlessNotFound(backend.client.getRun({ runId }));
        return run && { backend, run };
      }),
    );
    for (const answer of answers) {
      const found = answer.status === "fulfilled" && answer.value;
      if (found && (await reaches(this.#context, caller, "run", heldOf(found.run)))) return found;
    }
    throw answers.find((one) => one.status === "rejected")?.reason ?? absent("run", runId);
  }

  async #signaled(caller: Caller, backend: Backend, reply: wire.SignalWorkflowRunResponse) {
    const { run, signal, startedRun } = reply;
    if (!run || !signal) {
      const fault = `workflow provider "${backend.name}" answered without the run or the signal`;
      throw new GestaltError("provider_failed", fault);
    }
    const taken = signalFromWire(signal);
    return {
      run: await this.#audited(caller, startedRun ? "start" : "signal", backend, run),
      signal: { ...taken, idempotencyKey: taken.idempotencyKey?.replace(SCOPE, "") },
      startedRun,
    };
  }

  #audited(caller: Caller, action: string, backend: Backend, run: wire.BoundWorkflowRun) {
    this.#context.audit(caller, { kind: "run", action, id: run.id });
    return this.#shownOne(backend, run);
  }

  async #shownOne({ name: provider }: Backend, run: wire.BoundWorkflowRun): Promise<WorkflowRun> {
    const [shown] = await this.#shown([{ provider, run }]);
    return shown ?? runFromWire(run, provider);
  }

  async #shown(listed: readonly ListedRun[]): Promise<WorkflowRun[]> {
    const views = listed.map(({ run, provider }) => runFromWire(run, provider));
    const withAgent = views.filter(({ target }) => target.agent);
    const asked = [...new Set(withAgent.map(({ provider }) => provider))].map(async (provider) => {
      const ids = withAgent.filter((one) => one.provider === provider).map(({ id }) => id);
      return [provider, await this.#executions.turnsOf(provider, ids)] as const;
    });
    const turns = new Map(await Promise.all(asked));
    return views.map((view) => ({
      ...view,
      ...turns.get(view.provider)?.get(view.id),
      workflowKey: view.workflowKey?.replace(SCOPE, ""),
    }));
  }
}

function scoped(caller: Caller, field: string, key: string | undefined): string | undefined {
  if (key && key.length > MAX_NAME) throw invalid(field, `has more than ${MAX_NAME} characters`);
  return key && `${keyScopeOf(caller)}:${key}`;
}

function signalOf(caller: Caller, signal: NewSignal) {
  const { name, payload, metadata } = signal;
  if (name === "" || name.length > MAX_NAME)
    throw invalid("signal.name", `needs from 1 to ${MAX_NAME} characters`);
  checkSize("the signal", signal);
  const idempotencyKey = scoped(caller, "signal.idempotencyKey", signal.idempotencyKey);
  return { name, payload, metadata, idempotencyKey, createdBy: actorToWire(caller.subject) };
}
