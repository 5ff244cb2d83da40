import type { WorkflowRun } from "gestaltd/client";
import { ListChecks, X } from "lucide-react";
import { Link, useLocation } from "wouter";
import { client } from "../api/client.js";
import { usePaged } from "../api/queries.js";
import { Button } from "../ui/button.js";
import { useSearchQuery, withQuery } from "../ui/search-query.js";
import { Empty } from "../ui/states.js";
import { Status, StatusFilter } from "../ui/status.js";
import { type Column, Listing } from "../ui/table.js";
import { Time } from "../ui/time.js";
import { ListPage, summaryOf, usePlugins, WORKFLOWS_KEY } from "./parts.js";

type Filter = {
  status?: WorkflowRun["status"];
  plugin?: string;
  scheduleId?: string;
  triggerId?: string;
};

const STATUSES = ["pending", "running", "succeeded", "failed", "canceled"] as const;

export function causeOf({ trigger: { kind, event } }: WorkflowRun): string {
  if (kind === "event") return `The event ${event?.type ?? ""}`;
  return kind === "schedule" ? "A schedule" : "A plugin";
}

const COLUMNS: Column<WorkflowRun>[] = [
  {
    title: "Run",
    cell: ({ id, target }) => (
      <Link href={`/workflows/runs/${encodeURIComponent(id)}`} className="workflow-name">
        {summaryOf(target)}
      </Link>
    ),
  },
  { title: "Status", cell: ({ status }) => <Status of={status} /> },
  { title: "Started by", kind: "minor", cell: causeOf },
  { title: "Created", cell: ({ createdAt }) => <Time at={createdAt} /> },
];

export function Runs({ filter, empty }: { filter: Filter; empty: string }) {
  const list = usePaged(
    [...WORKFLOWS_KEY, "runs", filter],
    (cursor, signal) => client.workflows.runs.list({ ...filter, cursor, limit: 50 }, { signal }),
    { refetchInterval: 3000 },
  );
  return (
    <Listing
      label="Runs"
      list={list}
      columns={COLUMNS}
      keyOf={({ id }) => id}
      empty={
        <Empty icon={ListChecks} title={empty}>
          A run appears each time a schedule is due or a trigger fires.
        </Empty>
      }
    />
  );
}

export function RunList() {
  const [path, navigate] = useLocation();
  const query = useSearchQuery();
  const plugins = usePlugins().data?.map(({ name }) => name) ?? [];
  const filter: Filter = {
    status: STATUSES.find((status) => status === query.get("status")),
    plugin: query.get("plugin") || undefined,
    scheduleId: query.get("scheduleId") || undefined,
    triggerId: query.get("triggerId") || undefined,
  };
  const change = (changes: Filter) =>
    navigate(withQuery(path, { ...filter, ...changes }), { replace: true });
  return (
    <ListPage
      actions={
        <>
          {(filter.scheduleId || filter.triggerId) && (
            <Button
              icon={X}
              title="Remove this filter"
              onClick={() => change({ scheduleId: undefined, triggerId: undefined })}
            >
              Of one {filter.scheduleId ? "schedule" : "trigger"}
            </Button>
          )}
          <select
            aria-label="Plugin"
            value={filter.plugin ?? ""}
            onChange={({ target }) => change({ plugin: target.value })}
          >
            <option value="">Any target</option>
            {[...new Set(plugins.concat(filter.plugin ?? []))].map((name) => (
              <option key={name} value={name}>
                {name}
              </option>
            ))}
          </select>
          <StatusFilter
            statuses={STATUSES}
            value={filter.status}
            onChange={(status) => change({ status })}
          />
        </>
      }
    >
      <Runs
        filter={filter}
        empty={Object.values(filter).some(Boolean) ? "No runs match" : "No runs yet"}
      />
    </ListPage>
  );
}
