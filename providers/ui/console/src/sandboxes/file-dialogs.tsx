import { useQuery } from "@tanstack/react-query";
import type { FileEntry } from "gestaltd/client";
import { useState } from "react";
import { client, messageOf } from "../api/client.js";
import { useAction } from "../api/queries.js";
import { Code } from "../ui/code.js";
import { Dialog, FormDialog } from "../ui/dialog.js";
import { TextField } from "../ui/field.js";
import { saveFile } from "../ui/save-file.js";
import { Loaded, Notice } from "../ui/states.js";
import { sandboxKey, sizeOf } from "./names.js";

const MAX_VIEWED_BYTES = 100_000;
/** The client's time-out covers the whole of a `Blob`, so it must allow for a slow line. */
const UPLOAD_TIMEOUT_MS = 3_600_000;

const within = (folder: string, name: string) => `${folder.replace(/\/$/, "")}/${name}`;

export async function download(id: string, { path, name }: FileEntry): Promise<void> {
  // Blobs, unlike arrays, can be moved to disk by the browser.
  const parts: Blob[] = [];
  for await (const chunk of client.sandboxes.files.stream(id, path))
    parts.push(new Blob([chunk.slice()]));
  saveFile(name, parts);
}

async function beginningOf(id: string, path: string, signal: AbortSignal) {
  const decoder = new TextDecoder();
  let [text, size] = ["", 0];
  for await (const chunk of client.sandboxes.files.stream(id, path, {
    signal,
    autoResume: false,
  })) {
    text += decoder.decode(chunk.subarray(0, MAX_VIEWED_BYTES - size), { stream: true });
    size += chunk.length;
    if (size > MAX_VIEWED_BYTES) return { text, isCut: true };
  }
  return { text: text + decoder.decode(), isCut: false };
}

interface Props {
  id: string;
  onClose(): void;
}

export function FileView({ id, entry: { name, path }, onClose }: Props & { entry: FileEntry }) {
  const query = useQuery({
    queryKey: [...sandboxKey(id), "file", path],
    queryFn: ({ signal }) => beginningOf(id, path, signal),
    gcTime: 0,
  });
  return (
    <div className="file-view">
      <Dialog title={name} onClose={onClose}>
        <Loaded query={query}>
          {({ text, isCut }) => {
            if (text === "") return <Notice tone="plain">This file is empty.</Notice>;
            if (text.includes("\0"))
              return <Notice tone="plain">This is not text. Download it to open it.</Notice>;
            return (
              <>
                {isCut && (
                  <Notice tone="plain">
                    These are its first {sizeOf(MAX_VIEWED_BYTES)}. Download it for the rest.
                  </Notice>
                )}
                <Code label="the text">{text}</Code>
              </>
            );
          }}
        </Loaded>
      </Dialog>
    </div>
  );
}

export function NewFolder({ id, folder, onClose }: Props & { folder: string }) {
  const [name, setName] = useState("");
  const make = useAction(
    () => client.sandboxes.files.makeDirectory(id, within(folder, name)),
    sandboxKey(id),
  );
  return (
    <FormDialog
      title="New folder"
      submitLabel="Create"
      onSubmit={make.mutateAsync}
      onClose={onClose}
    >
      <TextField
        label="Name"
        required
        value={name}
        onChange={({ target }) => setName(target.value)}
      />
    </FormDialog>
  );
}

export function UploadFiles({
  id,
  folder,
  present,
  onClose,
}: Props & { folder: string; present: readonly FileEntry[] }) {
  const [files, setFiles] = useState<File[]>([]);
  const upload = useAction(async () => {
    for (const file of files)
      await client.sandboxes.files
        .write(id, within(folder, file.name), file, { timeoutMs: UPLOAD_TIMEOUT_MS })
        .catch((error) => {
          throw new Error(`Cannot upload ${file.name}: ${messageOf(error)}`);
        });
  }, sandboxKey(id));
  const taken = present.filter(({ name }) => files.some((file) => file.name === name));
  return (
    <FormDialog
      title="Upload files"
      submitLabel="Upload"
      onSubmit={upload.mutateAsync}
      onClose={onClose}
    >
      <TextField
        label="Files"
        type="file"
        required
        multiple
        hint="Each replaces any file of the same name."
        onChange={({ target }) => setFiles([...(target.files ?? [])])}
      />
      {taken.length > 0 && !upload.isPending && (
        <Notice tone="warn">This replaces {taken.map(({ name }) => name).join(", ")}.</Notice>
      )}
    </FormDialog>
  );
}
