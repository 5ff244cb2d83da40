import { useQuery } from "@tanstack/react-query";
import type { Task, TaskDiff } from "gestaltd/client";
import { Download, FileDiff } from "lucide-react";
import { memo, useMemo, useState } from "react";
import { client } from "../api/client.js";
import { Button } from "../ui/button.js";
import { saveFile } from "../ui/save-file.js";
import { Badge, Empty, Loaded, Notice } from "../ui/states.js";
import { counted, LineCounts, TASKS_KEY } from "./parts.js";
import { bytesOf, type ChangedFile, filesOf, type Row } from "./patch.js";

const FILES_AT_ONCE = 100;
const ROWS_AT_ONCE = 1000;
/** A file starts folded if it is longer than this, or once the page has its fill of rows. */
const MAX_OPEN_ROWS = { file: 400, page: 2000 };
const TONES = { Added: "good", Deleted: "bad", Renamed: "info", Modified: "plain" } as const;
const SIGNS = { added: "+", removed: "−", same: "", note: "" };

export function DiffView({ task: { id, headCommit, changes, completedAt } }: { task: Task }) {
  const query = useQuery({
    queryKey: [...TASKS_KEY, "diff", id, headCommit],
    queryFn: ({ signal }) => client.tasks.diff(id, { signal }),
    enabled: !!changes?.files,
    staleTime: Number.POSITIVE_INFINITY,
  });
  if (changes?.files)
    return <Loaded query={query}>{(diff) => <Diff key={headCommit} id={id} diff={diff} />}</Loaded>;
  return (
    <Empty icon={FileDiff} title={completedAt ? "Nothing was changed" : "No changes yet"}>
      {!completedAt && "They appear when the agent has finished its turn."}
    </Empty>
  );
}

/** Undefined for a patch that the parser refuses, which can still be downloaded. */
function layOut(diff: TaskDiff) {
  let room = MAX_OPEN_ROWS.page;
  try {
    return filesOf(diff).map((file) => {
      const startsOpen = file.rows.length <= Math.min(MAX_OPEN_ROWS.file, room);
      if (startsOpen) room -= file.rows.length;
      return { file, startsOpen };
    });
  } catch {
    return undefined;
  }
}

const Diff = memo(({ id, diff }: { id: string; diff: TaskDiff }) => {
  const files = useMemo(() => layOut(diff), [diff]);
  const [limit, setLimit] = useState(FILES_AT_ONCE);
  return (
    <>
      <div className="row apart">
        <p>
          {counted(diff.files, "file")} changed <LineCounts {...diff} />
        </p>
        <Button icon={Download} onClick={() => saveFile(`task-${id}.patch`, [bytesOf(diff)])}>
          Download the patch
        </Button>
      </div>
      {!files && <Notice tone="warn">This patch cannot be shown. Download it to read it.</Notice>}
      {diff.truncated && (
        <Notice tone="warn">
          The patch is over the size limit, so files are missing here and in the download. The
          task's branch has them all.
        </Notice>
      )}
      {diff.encoding === "base64" && (
        <Notice tone="plain">
          Some text is not UTF-8, and is shown as �. The download has the exact bytes.
        </Notice>
      )}
      {files?.slice(0, limit).map((one) => (
        <File key={`${one.file.change} ${one.file.path}`} {...one} />
      ))}
      {files && files.length > limit && (
        <Button tone="quiet" onClick={() => setLimit(limit + FILES_AT_ONCE)}>
          Show more files
        </Button>
      )}
    </>
  );
});

function File({ file, startsOpen }: { file: ChangedFile; startsOpen: boolean }) {
  const [open, setOpen] = useState(startsOpen);
  const [limit, setLimit] = useState(ROWS_AT_ONCE);
  const { path, change, notes, rows } = file;
  return (
    <details className="diff" open={open} onToggle={(event) => setOpen(event.currentTarget.open)}>
      <summary>
        <code>{path}</code> <Badge tone={TONES[change]}>{change}</Badge>{" "}
        {rows.length > 0 && <LineCounts {...file} />}
      </summary>
      {notes.length > 0 && <p className="small muted">{notes.join(" ")}</p>}
      {open && rows.length > 0 && (
        <table aria-label={`Changes to ${path}`}>
          <tbody>
            {rows.slice(0, limit).map((row, at) => (
              <Line key={at} row={row} />
            ))}
          </tbody>
        </table>
      )}
      {rows.length > limit && (
        <Button tone="quiet" onClick={() => setLimit(limit + ROWS_AT_ONCE)}>
          Show more lines
        </Button>
      )}
    </details>
  );
}

const Line = ({ row: { kind, before, after, text } }: { row: Row }) => (
  <tr data-kind={kind}>
    <td>{before}</td>
    <td>{after}</td>
    <td>{SIGNS[kind]}</td>
    <td>{text}</td>
  </tr>
);
