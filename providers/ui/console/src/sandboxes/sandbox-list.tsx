import type { Sandbox } from "gestaltd/client";
import { Box, Plus } from "lucide-react";
import { useState } from "react";
import { Link } from "wouter";
import { client } from "../api/client.js";
import { usePaged } from "../api/queries.js";
import { Button } from "../ui/button.js";
import { Page, Tabs } from "../ui/page.js";
import { Empty } from "../ui/states.js";
import { Status, StatusFilter } from "../ui/status.js";
import { type Column, Listing } from "../ui/table.js";
import { Time } from "../ui/time.js";
import { Compare } from "./compare.js";
import { isOver, nameOf, SANDBOXES_KEY } from "./names.js";
import { NewSandbox } from "./new-sandbox.js";
import { RuntimeNotice, useRuntimes } from "./runtimes.js";
import { Snapshots } from "./snapshots.js";

const TABS = {
  Sandboxes: "/sandboxes",
  Snapshots: "/sandboxes/snapshots",
  Compare: "/sandboxes/compare",
};
const STATUSES = ["ready", "running", "idle", "suspended", "failed", "terminated"] as const;

const COLUMNS: Column<Sandbox>[] = [
  {
    title: "Sandbox",
    cell: (sandbox) => (
      <Link href={`/sandboxes/${sandbox.id}`} className="sandbox-name">
        {nameOf(sandbox)}
      </Link>
    ),
  },
  { title: "Status", cell: ({ status }) => <Status of={status} /> },
  { title: "Runtime", kind: "minor", cell: ({ provider }) => provider },
  { title: "Created", kind: "minor", cell: ({ createdAt }) => <Time at={createdAt} /> },
  {
    title: "Ends",
    kind: "minor",
    cell: (sandbox) => !isOver(sandbox) && sandbox.expiresAt && <Time at={sandbox.expiresAt} />,
  },
];

export function SandboxList({ tab }: { tab: "sandboxes" | "snapshots" | "compare" }) {
  const [creating, setCreating] = useState(false);
  const [status, setStatus] = useState<Sandbox["status"]>();
  const runtimes = useRuntimes().data;
  const list = usePaged(
    [...SANDBOXES_KEY, "list", status],
    (cursor, signal) => client.sandboxes.list({ status, cursor }, { signal }),
    { refetchInterval: 5000, enabled: tab === "sandboxes" },
  );
  return (
    <Page
      title="Sandboxes"
      description="Isolated places to run commands and keep files, for you and your agents."
      actions={
        <>
          {tab === "sandboxes" && (
            <StatusFilter statuses={STATUSES} value={status} onChange={setStatus} />
          )}
          <Button
            tone="primary"
            icon={Plus}
            disabled={!runtimes?.some((runtime) => runtime.status === "ready")}
            onClick={() => setCreating(true)}
          >
            New sandbox
          </Button>
        </>
      }
    >
      <RuntimeNotice />
      <Tabs label="Lists" tabs={TABS} />
      {tab === "snapshots" && <Snapshots />}
      {tab === "compare" && <Compare />}
      {tab === "sandboxes" && (
        <Listing
          label="Sandboxes"
          list={list}
          columns={COLUMNS}
          keyOf={({ id }) => id}
          empty={
            <Empty icon={Box} title={status ? `No ${status} sandboxes` : "No sandboxes yet"}>
              Those that your tasks and agents make appear here too.
            </Empty>
          }
        />
      )}
      {creating && <NewSandbox onClose={() => setCreating(false)} />}
    </Page>
  );
}
