import { expect, test } from "vitest";
import { continuing } from "./progress.js";
import { isSafe } from "./retention.js";

test.each([
  ["failed", [1, 2]],
  ["canceled", [2]],
])("a follow-up to a task that %s before its first turn runs the messages %j", (status, seqs) => {
  const task = { status, round: 1, turn: "due", queue: [], message: { seq: 1 } };
  const { message, queue } = continuing(task, { seq: 2 });
  expect([message, ...queue].map(({ seq }) => seq)).toEqual(seqs);
});

test.each([
  [{ truncated: false }, undefined, true],
  [{ truncated: true }, undefined, false],
  [{ truncated: true }, "earlier", false],
  [{ truncated: true }, "head", true],
])("work with the diff %j and the push %s may lose its sandbox: %s", (diff, pushedCommit, safe) => {
  const changes = { ...diff, headCommit: "head" };
  expect(isSafe({ work: "collected", changes, pushedCommit })).toBe(safe);
});
