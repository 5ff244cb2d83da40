import { create } from "@bufbuild/protobuf";
import { timestampMs } from "@bufbuild/protobuf/wkt";
import { GestaltError, hasCode } from "../../sdk/errors.js";
import {
  type ListRunPageRequest,
  ListRunPageRequestSchema,
  WorkflowExtensions,
} from "../../sdk/gen/gestalt/ext/v1/workflow_pb.js";
import {
  type BoundWorkflowRun,
  WorkflowProvider,
} from "../../sdk/gen/gestalt/provider/v1/workflow_pb.js";
import { type Client, createClient } from "../../sdk/rpc/index.js";
import type { HostedProvider } from "../host/index.js";
import { badCursor } from "../store/paging.js";
import { invalid } from "./context.js";
import { RUN_STATUSES } from "./wire.js";

export type RunFilter = Partial<Omit<ListRunPageRequest, "$typeName" | "$unknown">>;

export interface RunPage {
  readonly runs: readonly BoundWorkflowRun[];
  /** Empty on the last page. */
  readonly next: string;
}

export const createdMs = ({ createdAt }: BoundWorkflowRun) =>
  createdAt ? timestampMs(createdAt) : 0;

export class Backend {
  readonly name: string;
  readonly isDefault: boolean;
  readonly client: Client<typeof WorkflowProvider>;
  readonly #extensions: Client<typeof WorkflowExtensions>;

  constructor({ provider: { entry }, channel }: Pick<HostedProvider, "provider" | "channel">) {
    this.name = entry.name;
    this.isDefault = entry.isDefault;
    this.client = createClient(WorkflowProvider, channel);
    this.#extensions = createClient(WorkflowExtensions, channel);
  }

  /** Newest first. */
  async runPage(filter: RunFilter): Promise<RunPage> {
    const query = create(ListRunPageRequestSchema, filter);
    try {
      return await this.#extensions.listRunPage(query);
    } catch (error) {
      if (!hasCode(error, "unimplemented")) throw error;
      return pickPage((await this.client.listRuns({})).runs, query);
    }
  }

  async unfinishedRuns(subjectId: string): Promise<BoundWorkflowRun[]> {
    const found = new Map<string, BoundWorkflowRun>();
    // In this order, a run that begins meanwhile is not missed.
    for (const status of [RUN_STATUSES.pending, RUN_STATUSES.running]) {
      let after = "";
      do {
        const { runs, next } = await this.runPage({ subjectId, status, after, limit: 1000 });
        for (const run of runs) found.set(run.id, run);
        after = next;
      } while (after);
    }
    return [...found.values()];
  }
}

/** What `ListRunPage` would give, for a provider that lacks it. */
function pickPage(all: readonly BoundWorkflowRun[], query: ListRunPageRequest): RunPage {
  const { after, limit } = query;
  if (after && !/^\d{15}:/.test(after)) throw badCursor();
  const rest = all
    .filter((run) => matches(run, query))
    .map((run) => ({ run, place: `${String(createdMs(run)).padStart(15, "0")}:${run.id}` }))
    .filter(({ place }) => !after || place < after)
    .sort((a, b) => (a.place < b.place ? 1 : -1));
  return {
    runs: rest.slice(0, limit).map(({ run }) => run),
    next: rest.length > limit ? (rest[limit - 1]?.place ?? "") : "",
  };
}

function matches(run: BoundWorkflowRun, query: ListRunPageRequest): boolean {
  const [target, trigger] = [run.target?.kind, run.trigger?.kind];
  return [
    [query.subjectId, run.createdBy?.subjectId],
    [query.status, run.status],
    [query.pluginName, target?.case === "plugin" && target.value.pluginName],
    [query.scheduleId, trigger?.case === "schedule" && trigger.value.scheduleId],
    [query.triggerId, trigger?.case === "event" && trigger.value.triggerId],
  ].every(([wanted, actual]) => !wanted || wanted === actual);
}

/** The configured workflow providers. */
export class WorkflowProviders {
  readonly all: readonly Backend[];

  constructor(hosted: readonly HostedProvider[]) {
    this.all = hosted.map((one) => new Backend(one));
  }

  find(name: string): Backend | undefined {
    return this.all.find((one) => one.name === name);
  }

  checkAny(): void {
    if (this.all.length > 0) return;
    throw new GestaltError(
      "not_configured",
      "no workflow provider is configured; add one under providers.workflow",
    );
  }

  /** The provider that a caller named, or else the default. */
  choose(name: string | undefined): Backend {
    const backend = name ? this.find(name) : this.all.find(({ isDefault }) => isDefault);
    if (backend) return backend;
    const fault = name ? "names no workflow provider" : "is required, as none is the default";
    throw invalid(
      "provider",
      `${fault}; choose from ${this.all.map((one) => one.name).join(", ")}`,
    );
  }
}
