import { v7 as timeOrderedId } from "uuid";
import { KeyedQueue } from "../../sdk/async/keyed-queue.js";
import type { NewTask } from "../../sdk/client/schemas/tasks.js";
import { hasCode } from "../../sdk/errors.js";
import { type Caller, narrowedTokenOf } from "../identity/caller.js";
import { fingerprintOf, keyReused, keyScopeOf } from "../identity/idempotency.js";
import type { TaskOrder, TaskRecord } from "../store/index.js";
import { checkMayWork, checkPrompt, invalid, storedCaller, type TaskContext } from "./context.js";
import { RETENTION_MS } from "./limits.js";
import { headlineOf, said } from "./progress.js";
import type { Retention } from "./retention.js";

type Key = Pick<TaskRecord, "key" | "request">;

/** Makes a task with its session and sandbox, once for each idempotency key. */
export class Creator {
  readonly #context: TaskContext;
  readonly #retention: Retention;
  readonly #perKey = new KeyedQueue();

  constructor(context: TaskContext, retention: Retention) {
    this.#context = context;
    this.#retention = retention;
  }

  create(caller: Caller, { idempotencyKey, ...body }: NewTask): Promise<TaskRecord> {
    if (idempotencyKey === undefined) return this.#fresh(caller, body, {});
    const key = fingerprintOf([...keyScopeOf(caller), idempotencyKey]);
    const request = fingerprintOf(body);
    const { records } = this.#context;
    return this.#perKey.run(key, async () => {
      const task =
        (await records.byKey(key)) ??
        (await this.#fresh(caller, body, { key, request }).catch(async (error) => {
          const rival = hasCode(error, "already_exists") && (await records.byKey(key));
          if (rival) return rival;
          throw error;
        }));
      if (task.request !== request) throw keyReused();
      return task;
    });
  }

  async #fresh(caller: Caller, request: NewTask, key: Key): Promise<TaskRecord> {
    const { agents, ledger, audit, log } = this.#context;
    const id = timeOrderedId();
    const checked = this.#check(caller, id, request);
    const { provider, named, ...agent } = await this.#agentOf(request.agent);
    await this.#retention.makeRoom(caller.subject.id);
    const { id: sessionId } = await agents.sessions.create(caller, {
      provider,
      model: request.model,
      metadata: { taskId: id },
      providerOptions: named === undefined ? undefined : { agent: named },
    });
    try {
      const sandbox = await this.#sandboxOf(caller, sessionId, named);
      const draft: TaskRecord = {
        ...{ id, version: "", ...key, order: { ...checked, ...agent }, sessionId, sandbox },
        ...{ owner: caller.subject.id, narrowedToken: narrowedTokenOf(caller) },
        ...{ status: "pending", phase: "active", dueAt: 0, createdAt: Date.now() },
        ...{ message: { seq: 1, caller: storedCaller(caller) }, queue: [], messageKeys: [] },
        ...{ round: 1, turn: "due", turnSeq: 0, work: "collected", seq: 0, eventSize: 0 },
      };
      const task = await ledger.add(draft, [said(request.prompt)]);
      audit(caller, "create", id);
      return task;
    } catch (error) {
      // This ends its sandbox too. Failing that, the sandbox's TTL does.
      await agents.sessions
        .update(caller, sessionId, { state: "archived" })
        .catch((err) => log.warn({ err }, "cannot archive the session of a task that was refused"));
      throw error;
    }
  }

  #check(caller: Caller, id: string, request: NewTask): Omit<TaskOrder, "agent" | "needsTools"> {
    const { prompt, model, newBranch, toolRefs = [], pullRequest = false } = request;
    const { branch, baseBranch = branch, push = pullRequest } = request;
    checkMayWork(caller, toolRefs);
    checkPrompt(prompt);
    if ((branch ?? baseBranch) !== baseBranch)
      throw invalid("branch", "differs from baseBranch; name the task's own branch in newBranch");
    const repository = this.#context.checkouts.resolve({
      repository: request.repository,
      branches: { branch, baseBranch, newBranch },
    });
    if (newBranch !== undefined && newBranch === baseBranch)
      throw invalid("newBranch", "must differ from the branch that the task starts from");
    if (pullRequest && !push) throw invalid("push", "cannot be false for a pull request");
    if (pullRequest && !repository.github)
      throw invalid("pullRequest", "needs a repository on GitHub");
    return {
      ...{ model, toolRefs, repository, baseBranch, push, pullRequest },
      title: request.title?.replace(/[\p{Cc}\s]+/gu, " ").trim() || headlineOf(prompt),
      isBranchChosen: newBranch !== undefined,
      // The end of the id is its random part.
      branch: newBranch ?? `gestalt/task-${id.slice(-12)}`,
    };
  }

  async #agentOf(wanted: string | undefined) {
    const { agents, workspaces } = this.#context;
    const all = await workspaces.namedAgents();
    const found = all.find(({ provider, name }) =>
      [name, `${provider}/${name}`].includes(wanted ?? ""),
    );
    if (found)
      return { provider: found.provider, named: found.name, agent: found.name, needsTools: false };
    try {
      const { name } = agents.providers.choose(wanted);
      const needsTools = !all.some(({ provider }) => provider === name);
      return { provider: name, named: undefined, agent: name, needsTools };
    } catch (error) {
      if (!hasCode(error, "not_found", "invalid_argument")) throw error;
      const names = [...all, ...(await agents.providers.list())].map(({ name }) => name);
      const fault = wanted ? "names no agent" : "is required, as none is the default";
      throw invalid("agent", `${fault}; choose from ${names.join(", ")}`);
    }
  }

  /** Ended tasks keep their sandboxes for follow-ups, but only until a new task needs the room. */
  async #sandboxOf(caller: Caller, sessionId: string, agent: string | undefined) {
    for (;;) {
      try {
        const made = await this.#context.workspaces.sandboxOf(caller, sessionId, agent);
        const expiresAt = made.expiresAt ? Date.parse(made.expiresAt) : Date.now() + RETENTION_MS;
        return { id: made.id, workdir: made.workdir ?? "the workdir", expiresAt };
      } catch (error) {
        if (!hasCode(error, "resource_exhausted")) throw error;
        if (!(await this.#retention.freeSandbox(caller))) throw error;
      }
    }
  }
}
