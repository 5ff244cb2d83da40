import type { Task } from "gestaltd/client";
import { GitBranch, Plus } from "lucide-react";
import { useState } from "react";
import { Link } from "wouter";
import { client } from "../api/client.js";
import { usePaged } from "../api/queries.js";
import { Page } from "../ui/page.js";
import { Empty } from "../ui/states.js";
import { StatusFilter } from "../ui/status.js";
import { type Column, Listing } from "../ui/table.js";
import { Time } from "../ui/time.js";
import { LineCounts, TASKS_KEY, TaskStatus } from "./parts.js";

const STATUSES = ["pending", "processing", "completed", "failed", "canceled"] as const;

const COLUMNS: Column<Task>[] = [
  {
    title: "Task",
    cell: ({ id, title, repository }) => (
      <>
        <Link href={`/tasks/${id}`} className="task-name">
          {title}
        </Link>
        <div className="small muted task-name">{repository}</div>
      </>
    ),
  },
  { title: "Status", cell: (task) => <TaskStatus task={task} /> },
  { title: "Agent", kind: "minor", cell: ({ agent }) => agent },
  {
    title: "Changes",
    kind: "minor",
    cell: ({ changes }) => changes && <LineCounts {...changes} />,
  },
  { title: "Started", kind: "minor", cell: ({ createdAt }) => <Time at={createdAt} /> },
];

export function TaskList() {
  const [status, setStatus] = useState<Task["status"]>();
  const list = usePaged(
    [...TASKS_KEY, "list", status],
    (cursor, signal) => client.tasks.list({ status, cursor }, { signal }),
    { refetchInterval: 5000 },
  );
  return (
    <Page
      title="Tasks"
      description="Give an agent a prompt and a repository, and get back a branch and a diff."
      actions={
        <>
          <StatusFilter statuses={STATUSES} value={status} onChange={setStatus} />
          <Link href="/tasks/new" className="button primary">
            <Plus />
            New task
          </Link>
        </>
      }
    >
      <Listing
        label="Tasks"
        list={list}
        columns={COLUMNS}
        keyOf={({ id }) => id}
        empty={
          <Empty icon={GitBranch} title={status ? `No ${status} tasks` : "No tasks yet"}>
            The agent works in a sandbox, on a branch of its own. Nothing is pushed unless you ask.
          </Empty>
        }
      />
    </Page>
  );
}
