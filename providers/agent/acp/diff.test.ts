import { expect, it } from "vitest";
import { hunkOf } from "./diff.js";

it.each([
  ["a\n", "a\n", ""],
  [null, "a\n", "@@ -0,0 +1,1 @@\n+a\n"],
  ["a\n", "", "@@ -1,1 +0,0 @@\n-a\n"],
  ["a\n", "a\na\n", "@@ -1,1 +1,2 @@\n a\n+a\n"],
  ["a", "a\n", "@@ -1,1 +1,1 @@\n-a\n\\ No newline at end of file\n+a\n"],
  [
    "1\n2\n3\n4\nx\n5\n6\n7\n8\n",
    "1\n2\n3\n4\ny\n5\n6\n7\n8\n",
    "@@ -2,7 +2,7 @@\n 2\n 3\n 4\n-x\n+y\n 5\n 6\n 7\n",
  ],
])("shows %j becoming %j", (oldText, newText, hunk) => {
  expect(hunkOf({ oldText, newText })).toBe(hunk);
});
