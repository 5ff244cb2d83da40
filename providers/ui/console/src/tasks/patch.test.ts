import { expect, test } from "vitest";
import { bytesOf, filesOf } from "./patch.js";

const parsed = (...lines: string[]) => filesOf({ diff: `${lines.join("\n")}\n`, encoding: "utf8" });

test("lines are numbered on both sides, and text that looks like a header stays a line", () => {
  const files = parsed(
    ...["diff --git a/q.sql b/q.sql", "--- a/q.sql", "+++ b/q.sql", "@@ -7,2 +9,2 @@", " same"],
    ...["--- a comment", "+x\rdiff --git a/y b/y\u202e", "\\ No newline at end of file"],
  );
  expect(files).toMatchObject([{ path: "q.sql", change: "Modified", insertions: 1, deletions: 1 }]);
  expect(files[0]?.rows).toEqual([
    { kind: "note", text: "@@ -7,2 +9,2 @@" },
    { kind: "same", text: "same", before: 7, after: 9 },
    { kind: "removed", text: "-- a comment", before: 8 },
    { kind: "added", text: "x␍diff --git a/y b/y‹U+202E›", after: 10 },
    { kind: "note", text: "No newline at end of file" },
  ]);
});

test("files without lines say what became of them", () => {
  const files = parsed(
    ...['diff --git a/a b "b/caf\\303\\251"', "rename from a b", 'rename to "caf\\303\\251"'],
    ...["diff --git a/run b/run", "old mode 100644", "new mode 100755"],
    ...["diff --git a/i.png b/i.png", "new file mode 100644", "GIT binary patch", "literal 1", ""],
    ...["diff --git a/gone b/gone", "deleted file mode 100644"],
  );
  expect(files.map(({ path, change, notes }) => [path, change, ...notes])).toEqual([
    ["café", "Renamed", "Renamed from a b."],
    ["run", "Modified", "Its mode changed from 100644 to 100755."],
    ["i.png", "Added", "A binary file. Its content is in the patch."],
    ["gone", "Deleted", "An empty file."],
  ]);
});

test("a patch that is not UTF-8 is shown as far as it can be, and keeps its bytes", () => {
  const text = "diff --git a/a b/a\n--- a/a\n+++ b/a\n@@ -0,0 +1 @@\n+caf\xe9\n";
  const patch = { diff: btoa(text), encoding: "base64" } as const;
  expect(filesOf(patch)[0]?.rows.map((row) => row.text)).toEqual(["@@ -0,0 +1,1 @@", "caf\ufffd"]);
  expect(Buffer.from(bytesOf(patch)).toString("latin1")).toBe(text);
});

test("a patch that was cut before its first file has none", () => {
  expect(filesOf({ diff: "", encoding: "utf8" })).toEqual([]);
});
