import type { FileEntry, Sandbox } from "gestaltd/client";
import { Download, File, Folder, FolderPlus, Pause, Trash2, Upload } from "lucide-react";
import { Fragment, useState } from "react";
import { Link } from "wouter";
import { client } from "../api/client.js";
import { useAction, usePaged } from "../api/queries.js";
import { useTruncated } from "../api/truncated.js";
import { Button, IconButton } from "../ui/button.js";
import { FormDialog } from "../ui/dialog.js";
import { useSearchQuery, withQuery } from "../ui/search-query.js";
import { Empty, Failure, Notice } from "../ui/states.js";
import { type Column, Listing } from "../ui/table.js";
import { Time } from "../ui/time.js";
import { download, FileView, NewFolder, UploadFiles } from "./file-dialogs.js";
import { sandboxKey, sizeOf } from "./names.js";

type Opened = { kind: "upload" | "folder" } | { kind: "view" | "delete"; entry: FileEntry };

const hrefOf = (id: string, path: string) => withQuery(`/sandboxes/${id}/files`, { path });

export function Files({ sandbox: { id, status, workdir = "/" } }: { sandbox: Sandbox }) {
  const folder = useSearchQuery().get("path") || workdir;
  const [opened, setOpened] = useState<Opened>();
  const isSuspended = status === "suspended";
  const key = [...sandboxKey(id), "files", folder];
  const list = usePaged(
    key,
    // Looking does not wake a sandbox, or a forgotten tab would.
    (cursor, signal) =>
      client.sandboxes.files.list(
        id,
        folder,
        { cursor, limit: 500 },
        { signal, autoResume: false },
      ),
    { enabled: !isSuspended },
  );
  const isTruncated = useTruncated(key);
  const save = useAction((entry: FileEntry) => download(id, entry));
  const remove = useAction(
    ({ path }: FileEntry) => client.sandboxes.files.remove(id, path),
    sandboxKey(id),
  );
  const columns: Column<FileEntry>[] = [
    {
      title: "Name",
      cell: (entry) =>
        entry.isDirectory ? (
          <Link href={hrefOf(id, entry.path)} className="file-name">
            <Folder />
            {entry.name}
          </Link>
        ) : (
          <button
            type="button"
            className="file-name"
            onClick={() => setOpened({ kind: "view", entry })}
          >
            <File />
            {entry.name}
          </button>
        ),
    },
    { title: "Size", kind: "minor", cell: (entry) => !entry.isDirectory && sizeOf(entry.size) },
    { title: "Changed", kind: "minor", cell: ({ modifiedAt }) => <Time at={modifiedAt} /> },
    {
      title: "Actions",
      kind: "actions",
      cell: (entry) => (
        <div className="row">
          {!entry.isDirectory && (
            <IconButton
              label={`Download ${entry.name}`}
              icon={Download}
              busy={save.isPending && save.variables.path === entry.path}
              onClick={() => save.mutate(entry)}
            />
          )}
          <IconButton
            label={`Delete ${entry.name}`}
            icon={Trash2}
            onClick={() => setOpened({ kind: "delete", entry })}
          />
        </div>
      ),
    },
  ];
  const onClose = () => setOpened(undefined);
  return (
    <>
      <div className="row apart">
        <Crumbs id={id} folder={folder} />
        <div className="row">
          <Button icon={FolderPlus} onClick={() => setOpened({ kind: "folder" })}>
            New folder
          </Button>
          <Button icon={Upload} onClick={() => setOpened({ kind: "upload" })}>
            Upload
          </Button>
        </div>
      </div>
      <Failure error={save.error} />
      {isTruncated && !isSuspended && (
        <Notice>
          This folder has more entries than can be listed. A command can find the rest.
        </Notice>
      )}
      {isSuspended ? (
        <Empty icon={Pause} title="The sandbox is suspended">
          Its files are kept. Resume it to see them.
        </Empty>
      ) : (
        <Listing
          label="Files"
          list={list}
          columns={columns}
          keyOf={({ path }) => path}
          empty={<Empty icon={Folder} title="This folder is empty" />}
        />
      )}
      {opened?.kind === "folder" && <NewFolder {...{ id, folder, onClose }} />}
      {opened?.kind === "upload" && (
        <UploadFiles {...{ id, folder, onClose }} present={list.data ?? []} />
      )}
      {opened?.kind === "view" && <FileView {...{ id, onClose }} entry={opened.entry} />}
      {opened?.kind === "delete" && (
        <FormDialog
          title="Delete for good?"
          tone="danger"
          submitLabel="Delete"
          onSubmit={() => remove.mutateAsync(opened.entry)}
          onClose={onClose}
        >
          <p className="sandbox-name">
            <code>{opened.entry.path}</code> is deleted
            {opened.entry.isDirectory && ", with all that it holds"}.
          </p>
        </FormDialog>
      )}
    </>
  );
}

function Crumbs({ id, folder }: { id: string; folder: string }) {
  const names = folder.split("/").filter(Boolean);
  const root = folder.startsWith("/") ? "/" : "";
  return (
    <nav className="row sandbox-name" aria-label="Folder">
      <Link href={hrefOf(id, root)}>{root ? "Root" : "Working folder"}</Link>
      {names.map((name, at) => {
        const path = root + names.slice(0, at + 1).join("/");
        return (
          <Fragment key={path}>
            <span className="muted">/</span>
            {at === names.length - 1 ? name : <Link href={hrefOf(id, path)}>{name}</Link>}
          </Fragment>
        );
      })}
    </nav>
  );
}
