import { expect, test } from "vitest";
import { displayOf } from "../../../../../sdk/agent/display.js";
import type { Interaction, JsonObject, Turn, TurnEvent } from "../../../../../sdk/client/index.js";
import { rowsOf, titleFrom } from "./rows.js";
import { advance, EMPTY } from "./timeline.js";

type Said = [type: string, data?: JsonObject];

const eventsOf = (...said: Said[]): TurnEvent[] =>
  said.map(([type, data = {}], at) => ({
    ...{ id: `e${at}`, turnId: "t", seq: at + 1, source: "test", createdAt: "" },
    ...{ type, data, visibility: data.hidden ? "private" : "public" },
    display: displayOf(type, data),
  }));
const blocksOf = (...said: Said[]) => advance(EMPTY, eventsOf(...said)).blocks;
const textsOf = (...said: Said[]) =>
  blocksOf(...said).map((block) => ("text" in block ? block.text : block.kind));

const say = (text: string): Said => ["assistant.delta", { text }];
const think = (text: string): Said => ["reasoning.delta", { text }];
const whole = (text: string): Said => ["assistant.completed", { text }];
const resume = (seq: number): Said => ["turn.resumed", { discard_after_seq: seq }];
const call = (id: string, input: JsonObject = {}): Said => [
  "tool.started",
  { tool_call_id: id, tool_id: "notes.add", arguments: input },
];
const ask = (id: string): Said => ["interaction.requested", { interaction_id: id }];

test.each<[string, Said[], string[]]>([
  ["deltas join", [say("a"), say("b")], ["ab"]],
  ["a whole message is not doubled", [say("a"), whole("ab"), whole("c")], ["ab", "c"]],
  ["a whole message wins over other deltas", [say("x"), whole("ab")], ["ab"]],
  ["reasoning may split a message", [say("a"), think("r"), say("b"), whole("ab")], ["a", "r", "b"]],
  ["a call ends a message", [say("a"), call("1"), whole("b")], ["a", "tool", "b"]],
  ["a resumption withdraws later text", [say("a"), say("b"), resume(1), say("c")], ["ac"]],
  ["and reasoning, but no call", [call("1"), think("r"), say("b"), resume(0)], ["tool"]],
  ["twice over", [say("a"), say("b"), resume(1), say("c"), resume(1), say("d")], ["ad"]],
  [
    "private and unknown events are skipped",
    [["assistant.delta", { text: "a", hidden: true }], ["x"]],
    [],
  ],
])("%s", (_name, said, texts) => {
  expect(textsOf(...said)).toEqual(texts);
});

test("parallel calls get their own results", () => {
  expect(
    blocksOf(
      call("1"),
      call("2"),
      ["tool.failed", { tool_call_id: "2", status: 403, error: "no" }],
      ["tool.completed", { tool_call_id: "1", status: 200, output: { id: 7 } }],
    ),
  ).toMatchObject([
    { name: "notes.add", result: { failed: false, value: { id: 7 } } },
    { name: "notes.add", result: { failed: true, value: "no" } },
  ]);
});

test("events give the same view however they are batched or repeated, and change no earlier view", () => {
  const events = eventsOf(
    think("r"),
    say("a"),
    say("b"),
    resume(2),
    whole("ac"),
    call("1"),
    say("d"),
  );
  for (let cut = 0; cut <= events.length; cut++) {
    const first = advance(EMPTY, events.slice(0, cut));
    const copy = structuredClone(first);
    expect(advance(first, events)).toEqual(advance(EMPTY, events));
    expect(first).toEqual(copy);
  }
});

const createdBy = { subjectId: "user:a", subjectKind: "user", authSource: "none" };
const TURN = { id: "t", sessionId: "s", provider: "p", messages: [], createdBy, createdAt: "" };

function kindsOf(
  turn: Pick<Turn, "status" | "outputText">,
  asked: Partial<Interaction>,
  ...said: Said[]
) {
  const interactions: Interaction[] = [
    { id: "i", turnId: "t", type: "approval", state: "resolved", createdAt: "", ...asked },
  ];
  const timeline = advance(EMPTY, eventsOf(...said));
  return rowsOf({ turn: { ...TURN, ...turn }, timeline, interactions }).map(({ kind }) => kind);
}

test("an approval is a part of its call's row, and a question takes the place of its call", () => {
  const running = { status: "running" } as const;
  const approval = { request: { tool_call_id: "1" } };
  expect(kindsOf(running, approval, call("1"), ask("i"))).toEqual(["prompt", "tool"]);
  const question = { type: "clarification", prompt: "Why?" } as const;
  const said = [call("1", { question: "Why?" }), ask("i")];
  expect(kindsOf(running, question, ...said)).toEqual(["prompt", "answered"]);
  expect(kindsOf(running, { ...question, state: "pending" }, ...said)).toEqual(["prompt"]);
});

test("an answer without an event is shown, once", () => {
  const ended = { status: "succeeded", outputText: "a" } as const;
  expect(kindsOf(ended, {})).toEqual(["prompt", "text", "end"]);
  expect(kindsOf(ended, {}, say("a"))).toEqual(["prompt", "text", "end"]);
});

test("a title is the first line, cut between characters", () => {
  expect(titleFrom("\n Plan  a trip\nto Rome")).toBe("Plan a trip");
  expect(titleFrom("🙂".repeat(100))).toBe(`${"🙂".repeat(60)}…`);
});
