import { useQueryClient } from "@tanstack/react-query";
import type { Snapshot } from "gestaltd/client";
import { Camera } from "lucide-react";
import { useState } from "react";
import { Link } from "wouter";
import { client } from "../api/client.js";
import { usePaged } from "../api/queries.js";
import { Button } from "../ui/button.js";
import { ConfirmButton } from "../ui/dialog.js";
import { Empty } from "../ui/states.js";
import { type Column, Listing } from "../ui/table.js";
import { Time } from "../ui/time.js";
import { SANDBOXES_KEY } from "./names.js";
import { NewSandbox } from "./new-sandbox.js";

const KEY = [...SANDBOXES_KEY, "snapshots"];

export function Snapshots() {
  const queries = useQueryClient();
  const [from, setFrom] = useState<Snapshot>();
  const list = usePaged(KEY, (cursor, signal) =>
    client.sandboxes.snapshots.list({ cursor }, { signal }),
  );
  async function remove({ id }: Snapshot) {
    await client.sandboxes.snapshots.delete(id);
    await queries.invalidateQueries({ queryKey: KEY });
  }
  const columns: Column<Snapshot>[] = [
    { title: "Taken", cell: ({ createdAt }) => <Time at={createdAt} precise /> },
    { title: "Snapshot", kind: "minor", cell: ({ id }) => <code>{id}</code> },
    {
      title: "Taken of",
      kind: "minor",
      cell: ({ sandboxId }) => <Link href={`/sandboxes/${sandboxId}`}>Its sandbox</Link>,
    },
    {
      title: "Actions",
      kind: "actions",
      cell: (snapshot) => (
        <div className="row">
          <Button onClick={() => setFrom(snapshot)}>Start from it</Button>
          <ConfirmButton
            label="Delete"
            question="Delete this snapshot?"
            onConfirm={() => remove(snapshot)}
          >
            Sandboxes that were started from it keep their files.
          </ConfirmButton>
        </div>
      ),
    },
  ];
  return (
    <>
      <Listing
        label="Snapshots"
        list={list}
        columns={columns}
        keyOf={({ id }) => id}
        empty={
          <Empty icon={Camera} title="No snapshots yet">
            A snapshot keeps a sandbox's files, so that new sandboxes can start from them. Take one
            on a sandbox's page.
          </Empty>
        }
      />
      {from && <NewSandbox from={from} onClose={() => setFrom(undefined)} />}
    </>
  );
}
