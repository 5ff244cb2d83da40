import { isUtf8 } from "node:buffer";
import { Readable } from "node:stream";
import { object, oneOf, text } from "../../../sdk/client/schemas/fields.js";
import { builtInOperation } from "../../plugins/index.js";
import { invalid } from "../errors.js";
import type { Sandboxes } from "../service.js";
import { count, cursor, sandboxId } from "./operation.js";

const READ_BYTES = 32 * 1024;
const MAX_READ_BYTES = 256 * 1024;
const LISTED_FILES = 100;

const path = { ...text, description: "Absolute, or from the sandbox's workdir." } as const;
const target = object({ sandboxId, path }, "sandboxId", "path");

export function fileOperations(sandboxes: Sandboxes) {
  return {
    read_file: builtInOperation(
      {
        description:
          "Read a file in a sandbox. Text comes as it is, and anything else as base64. If there is more, pass nextOffset as offset.",
        readOnly: true,
        input: object(
          {
            ...target.properties,
            offset: { type: "integer", minimum: 0, description: "The byte to start at." },
            maxBytes: { ...count(MAX_READ_BYTES, READ_BYTES), minimum: 4 },
          },
          ...target.required,
        ),
      },
      async ({ sandboxId, path, offset = 0, maxBytes = READ_BYTES }, { caller, signal }) => {
        const file = await sandboxes.readFile(caller, sandboxId, { path, signal });
        const read = await slice(file, offset, maxBytes + 1);
        const hasMore = read.length > maxBytes;
        const all = read.subarray(0, maxBytes);
        // A character has at most four bytes, so a cut leaves at most three of them.
        const ends = (hasMore ? [0, 1, 2, 3] : [0]).map((less) => all.length - less);
        const end = ends.find((one) => isUtf8(all.subarray(0, one)));
        const encoding = end === undefined ? "base64" : "utf8";
        const shown = all.subarray(0, end);
        const nextOffset = hasMore ? offset + shown.length : undefined;
        return { content: shown.toString(encoding), encoding, nextOffset };
      },
    ),
    write_file: builtInOperation(
      {
        description: "Create or replace a file in a sandbox. Missing folders are made.",
        idempotent: true,
        input: object(
          {
            ...target.properties,
            content: text,
            encoding: { ...oneOf("utf8", "base64"), description: "Of content. utf8 unless given." },
          },
          ...([...target.required, "content"] as const),
        ),
      },
      async ({ sandboxId, path, content, encoding = "utf8" }, { caller, signal }) => {
        if (encoding === "base64" && !/^[\w\s+/-]*={0,2}$/.test(content.trimEnd()))
          throw invalid("content", "is not base64");
        const bytes = Readable.from([Buffer.from(content, encoding)]);
        return sandboxes.writeFile(caller, sandboxId, { path, signal }, bytes);
      },
    ),
    list_files: builtInOperation(
      {
        description:
          "List the files and folders in one folder of a sandbox, the workdir by default.",
        readOnly: true,
        input: object({ sandboxId, path, limit: count(500, LISTED_FILES), cursor }, "sandboxId"),
      },
      async ({ sandboxId, path = ".", limit = LISTED_FILES, cursor }, { caller, signal }) => {
        const page = { limit, cursor };
        const found = await sandboxes.listDirectory(caller, sandboxId, { path, signal }, page);
        const { items: entries, next: nextCursor, truncated } = found;
        return { entries, nextCursor, truncated: truncated || undefined };
      },
    ),
    make_directory: builtInOperation(
      {
        description: "Make a folder in a sandbox, with any that are missing above it.",
        idempotent: true,
        input: target,
      },
      ({ sandboxId, path }, { caller, signal }) =>
        sandboxes.makeDirectory(caller, sandboxId, { path, signal }),
    ),
    delete_file: builtInOperation(
      {
        description: "Delete a file in a sandbox, or a folder with all that it holds.",
        destructive: true,
        input: target,
      },
      ({ sandboxId, path }, { caller, signal }) =>
        sandboxes.removeFile(caller, sandboxId, { path, signal }),
    ),
  };
}

async function slice(file: AsyncIterable<Uint8Array>, start: number, length: number) {
  const parts: Uint8Array[] = [];
  let at = 0;
  for await (const chunk of file) {
    if (at + chunk.length > start)
      parts.push(chunk.subarray(Math.max(0, start - at), start + length - at));
    at += chunk.length;
    if (at >= start + length) break;
  }
  return Buffer.concat(parts);
}
