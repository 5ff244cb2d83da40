import { hasCode } from "../../sdk/errors.js";
import type { Access } from "../access/index.js";
import type { Config } from "../config/types.js";
import type { HostedProvider } from "../host/index.js";
import type { Caller } from "../identity/caller.js";
import type { Store } from "../store/index.js";
import type { Telemetry } from "../telemetry/index.js";
import { inBatches, type WorkflowContext } from "./context.js";
import { OwnedDefinitions } from "./definitions.js";
import { publish } from "./events.js";
import { type DefinitionRequest, EVENT_TRIGGERS, type Kind, SCHEDULES } from "./kinds.js";
import { Ledger } from "./ledger.js";
import { Managed } from "./managed.js";
import { WorkflowProviders } from "./providers.js";
import { OwnedRuns } from "./runs.js";
import { Targets, type TargetsParts } from "./targets.js";
import type { Definitions, Executions, Workflows } from "./types.js";
import { Upkeep } from "./upkeep.js";

export { createAuthorities } from "./authorities.js";
export type { Workflows } from "./types.js";

export interface WorkflowsDependencies extends Omit<TargetsParts, "catalogs"> {
  readonly config: Config;
  /** The workflow providers. */
  readonly hosted: readonly HostedProvider[];
  readonly access: Access;
  readonly executions: Executions;
  readonly store: Store;
  readonly telemetry: Telemetry;
}

export function createWorkflows(dependencies: WorkflowsDependencies): Workflows {
  const { config, access, executions, telemetry } = dependencies;
  const context = contextOf(dependencies);
  const { providers, records } = context;
  const ledger = new Ledger(context);
  const targets = new Targets({ ...dependencies, catalogs: access.catalogs });
  const runs = new OwnedRuns(context, targets, executions);
  const managed = new Managed(config.workflows, context, { ledger, targets });
  const upkeep = new Upkeep(context, ledger);
  const calls = telemetry.metrics.family({
    name: "gestaltd.workflow.operation",
    description: "Calls to the workflow service",
    attributes: ["gestalt.workflow.operation"],
  });

  /** Every call needs a provider, is measured, and is audited if it is denied. */
  const served =
    <Rest extends unknown[], Result>(
      kind: string,
      action: string,
      work: (caller: Caller, ...rest: Rest) => Promise<Result>,
    ) =>
    (caller: Caller, ...rest: Rest) =>
      calls.measure([`${action}_${kind}`], async () => {
        providers.checkAny();
        return work(caller, ...rest).catch((error) => {
          const id = typeof rest[0] === "string" ? rest[0] : "";
          if (hasCode(error, "permission_denied"))
            context.audit(caller, { kind, action, id, error: "permission_denied" });
          throw error;
        });
      });

  function definitionsOf<Request extends DefinitionRequest, View>(
    kind: Kind<Request, View>,
  ): Definitions<Request, View> {
    const own = new OwnedDefinitions(kind, context, { ledger, targets });
    return {
      create: served(kind.name, "create", own.create.bind(own)),
      list: served(kind.name, "list", own.list.bind(own)),
      get: served(kind.name, "get", own.get.bind(own)),
      replace: served(kind.name, "update", own.replace.bind(own)),
      setPaused: (caller, id, paused) =>
        served(kind.name, paused ? "pause" : "resume", own.setPaused.bind(own))(caller, id, paused),
      delete: served(kind.name, "delete", own.delete.bind(own)),
    };
  }

  return {
    providerCount: providers.all.length,
    schedules: definitionsOf(SCHEDULES),
    triggers: definitionsOf(EVENT_TRIGGERS),
    runs: {
      start: served("run", "start", runs.start.bind(runs)),
      list: served("run", "list", runs.list.bind(runs)),
      get: served("run", "get", runs.get.bind(runs)),
      cancel: served("run", "cancel", runs.cancel.bind(runs)),
      signal: served("run", "signal", runs.signal.bind(runs)),
      signalOrStart: served("run", "signal_or_start", runs.signalOrStart.bind(runs)),
    },
    publish: served("event", "publish", publish.bind(undefined, context)),
    async forget(subjectId, by) {
      const ids = await records.definitions.index("by_owner").getAllKeys([subjectId]);
      await inBatches(ids, (id) => ledger.delete(id, by));
      await runs.cancelAll(subjectId, "its owner was deleted");
      await records.authorities.index("by_owner").delete([subjectId]);
    },
    check: () => managed.check(),
    async start() {
      if (providers.all.length === 0) return;
      await managed.check();
      await upkeep.review();
      await managed.reconcile();
      upkeep.start();
    },
    stop: async () => upkeep.stop(),
  };
}

function contextOf({ hosted, access, store, telemetry }: WorkflowsDependencies): WorkflowContext {
  return {
    records: store.workflowDefinitions,
    providers: new WorkflowProviders(hosted),
    log: telemetry.log,
    isAdministrator: (caller) => access.isAdministrator(caller),
    audit: (from, { kind, action, id, name, error }) =>
      telemetry.audit(from, {
        provider: "gestaltd",
        operation: `workflow.${kind}.${action}`,
        allowed: error === undefined,
        target: id ? { kind: `workflow_${kind}`, id, name } : undefined,
        error,
      }),
  };
}
