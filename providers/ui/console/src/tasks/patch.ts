import { parsePatch, type StructuredPatch, type StructuredPatchHunk } from "diff";
import type { TaskDiff } from "gestaltd/client";

const MAX_LINE_LENGTH = 2000;
const KINDS = { "+": "added", "-": "removed", " ": "same" } as const;

export interface Row {
  readonly kind: "added" | "removed" | "same" | "note";
  readonly text: string;
  readonly before?: number;
  readonly after?: number;
}

export interface ChangedFile {
  readonly path: string;
  readonly change: "Added" | "Deleted" | "Renamed" | "Modified";
  /** What changed besides its lines. */
  readonly notes: readonly string[];
  readonly rows: readonly Row[];
  readonly insertions: number;
  readonly deletions: number;
}

type Patch = Pick<TaskDiff, "diff" | "encoding">;

export const bytesOf = ({ diff, encoding }: Patch): Uint8Array<ArrayBuffer> =>
  encoding === "utf8"
    ? new TextEncoder().encode(diff)
    : Uint8Array.from(atob(diff), (byte) => byte.charCodeAt(0));

export function filesOf(patch: Patch): ChangedFile[] {
  const text = patch.encoding === "utf8" ? patch.diff : new TextDecoder().decode(bytesOf(patch));
  if (text === "") return [];
  // Each file is parsed by itself, since the parser does not report the binary patches of git.
  return text
    .split(/(?<=\n)(?=diff --git )/)
    .flatMap((one) =>
      parsePatch(one).map((file) => fileOf(file, one.includes("\nGIT binary patch\n"))),
    );
}

function fileOf(file: StructuredPatch, isBinary: boolean): ChangedFile {
  const { isCreate, isDelete, isRename, oldMode, newMode } = file;
  const pathOf = (name = "") => visible(name.replace(/^[ab]\//, ""));
  const rows = file.hunks.flatMap(rowsOf);
  return {
    path: pathOf(isDelete ? file.oldFileName : file.newFileName),
    change: isCreate ? "Added" : isDelete ? "Deleted" : isRename ? "Renamed" : "Modified",
    notes: [
      isRename && `Renamed from ${pathOf(file.oldFileName)}.`,
      oldMode && newMode && `Its mode changed from ${oldMode} to ${newMode}.`,
      isCreate && newMode === "120000" && "A symbolic link.",
      isCreate && newMode === "100755" && "An executable file.",
      isBinary && "A binary file. Its content is in the patch.",
      !isBinary && (isCreate || isDelete) && rows.length === 0 && "An empty file.",
    ].filter((note) => typeof note === "string"),
    rows,
    insertions: rows.filter(({ kind }) => kind === "added").length,
    deletions: rows.filter(({ kind }) => kind === "removed").length,
  };
}

function rowsOf({ oldStart, oldLines, newStart, newLines, lines }: StructuredPatchHunk): Row[] {
  // Git numbers an empty range by the line before it, and the parser by the line after.
  const range = (start: number, count: number) => `${count === 0 ? start - 1 : start},${count}`;
  const head = `@@ -${range(oldStart, oldLines)} +${range(newStart, newLines)} @@`;
  let [before, after] = [oldStart, newStart];
  const rows = lines.map((line): Row => {
    const sign = line.charAt(0) || " ";
    if (sign !== "+" && sign !== "-" && sign !== " ") return { kind: "note", text: line.slice(2) };
    const rest = line.length > MAX_LINE_LENGTH + 1 ? " … (the line goes on in the patch)" : "";
    return {
      kind: KINDS[sign],
      text: visible(line.slice(1, MAX_LINE_LENGTH + 1)) + rest,
      ...(sign !== "+" && { before: before++ }),
      ...(sign !== "-" && { after: after++ }),
    };
  });
  return [{ kind: "note", text: head }, ...rows];
}

/** A reviewer must see the characters that would hide, or reorder the code around them. */
const visible = (text: string) =>
  text.replace(/(?!\t)[\p{Cc}\p{Bidi_Control}]/gu, (control) =>
    control === "\r"
      ? "␍"
      : `‹U+${control.charCodeAt(0).toString(16).toUpperCase().padStart(4, "0")}›`,
  );
