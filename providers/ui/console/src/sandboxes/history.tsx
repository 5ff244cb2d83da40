import type { SandboxTranscriptEntry } from "gestaltd/client";
import { ScrollText } from "lucide-react";
import { useState } from "react";
import { client } from "../api/client.js";
import { usePaged } from "../api/queries.js";
import { Button } from "../ui/button.js";
import { Code } from "../ui/code.js";
import { Dialog } from "../ui/dialog.js";
import { Log } from "../ui/log.js";
import { appended, EMPTY_LOG } from "../ui/log-text.js";
import { Empty } from "../ui/states.js";
import { type Column, Listing } from "../ui/table.js";
import { Time } from "../ui/time.js";
import { endingOf, sandboxKey } from "./names.js";

const MAX_SHOWN = 200;

/** The sandbox's transcript, which also has what agents and other clients ran. */
export function History({ id }: { id: string }) {
  const [opened, setOpened] = useState<SandboxTranscriptEntry>();
  const list = usePaged([...sandboxKey(id), "history"], (cursor, signal) =>
    client.sandboxes.transcript(id, { cursor }, { signal }),
  );
  const columns: Column<SandboxTranscriptEntry>[] = [
    { title: "When", kind: "minor", cell: ({ createdAt }) => <Time at={createdAt} precise /> },
    {
      title: "What",
      cell({ kind, content }) {
        const text = content.length > MAX_SHOWN ? `${content.slice(0, MAX_SHOWN)}…` : content;
        return (
          <span className="sandbox-name">{kind === "command" ? <code>{text}</code> : text}</span>
        );
      },
    },
    {
      title: "Result",
      kind: "minor",
      cell: (entry) => entry.kind === "command" && endingOf(entry),
    },
    {
      title: "Actions",
      kind: "actions",
      cell: (entry) =>
        entry.kind === "command" && <Button onClick={() => setOpened(entry)}>Output</Button>,
    },
  ];
  return (
    <>
      <Listing
        label="History"
        list={list}
        columns={columns}
        keyOf={({ seq }) => String(seq)}
        empty={<Empty icon={ScrollText} title="Nothing has been run yet" />}
      />
      {opened && (
        <Dialog title={endingOf(opened)} onClose={() => setOpened(undefined)}>
          <Code label="the command">{opened.content}</Code>
          <Log label="Recorded output" empty="No output was recorded.">
            {appended(EMPTY_LOG, [
              { text: opened.stdout ?? "" },
              { text: opened.stderr ?? "", tone: "bad" },
            ])}
          </Log>
        </Dialog>
      )}
    </>
  );
}
