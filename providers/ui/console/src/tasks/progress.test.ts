import type { TaskEvent } from "gestaltd/client";
import { expect, test } from "vitest";
import { advanced, NO_PROGRESS } from "./progress.js";

type Told = Pick<TaskEvent, "type"> & Partial<TaskEvent>;

const after = (...events: Told[]) =>
  events
    .map((event, at) => ({ taskId: "t", seq: at + 1, createdAt: "", data: {}, ...event }))
    .reduce(advanced, NO_PROGRESS);
const step = (step: string): Told => ({ type: "task.status", data: { step } });
const said = (phase: string, text: string): Told => ({
  type: `assistant.${phase}`,
  display: { kind: "text", phase, text },
});

test("streamed text is logged once, and a private event not at all", () => {
  const { log } = after(
    { type: "task.message", data: { text: "Go" } },
    ...[said("delta", "Hel"), said("delta", "lo"), said("completed", "Hello!")],
    { ...said("completed", "secret"), visibility: "private" },
    said("completed", "Bye"),
    { type: "task.completed" },
  );
  expect(log.parts.map(({ text }) => text).join("")).toBe("> Go\nHello!\nBye\nCompleted.\n");
});

test("a failure is laid at the step that failed, until that is tried again", () => {
  const begun = [step("checkout"), step("agent")];
  const collected = [step("collect"), { type: "task.changes" }];
  const failed = [...begun, { type: "turn.failed" }, ...collected, { type: "task.failed" }];
  expect(after(...failed).steps).toEqual({ checkout: "done", agent: "stopped", collect: "done" });
  expect(after(...failed, step("agent")).steps).toEqual({ checkout: "done", agent: "running" });
  const refused = after(...begun, ...collected, step("push"), { type: "task.failed" });
  expect(refused.steps).toMatchObject({ agent: "done", collect: "done", push: "stopped" });
});
