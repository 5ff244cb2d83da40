import { PassThrough } from "node:stream";
import type { TurnEvent } from "gestaltd/client";
import { expect, it } from "vitest";
import { createTerminal } from "../terminal/terminal.js";
import { createEventRenderer, withoutAbandonedText } from "./event-renderer.js";

const say = (kind: string, phase: string, text: string) => ({ display: { kind, phase, text } });
const resumed = (seq: number) => ({ type: "turn.resumed", data: { discard_after_seq: seq } });

function log(...events: Partial<TurnEvent>[]): TurnEvent[] {
  const base = { id: "", turnId: "", type: "", source: "", visibility: "public", createdAt: "" };
  return events.map((event, index) => ({ ...base, seq: index + 1, data: {}, ...event }));
}

function render(events: TurnEvent[]) {
  const seen = { out: "", err: "" };
  const { out, err } = createTerminal({
    stdin: new PassThrough(),
    stdout: { write: (text) => (seen.out += text) },
    stderr: { write: (text) => (seen.err += text) },
    env: {},
  });
  const renderer = createEventRenderer(out, err);
  for (const event of events) renderer.render(event);
  renderer.settle();
  return seen;
}

it("shows text once, whether or not it was streamed", () => {
  const events = log(
    say("text", "delta", "Hel"),
    say("text", "completed", "Hello"),
    say("text", "completed", "Bye"),
  );
  expect(render(events)).toEqual({ out: "Hello\nBye\n", err: "" });
});

it("keeps reasoning and tool calls apart from the answer, and hides private events", () => {
  const events = log(
    say("reasoning", "delta", "Hmm"),
    { display: { kind: "tool", phase: "started", label: "notes_add", input: { text: "x" } } },
    { display: { kind: "tool", phase: "failed", label: "notes_add", error: "no\nroom" } },
    { ...say("text", "delta", "secret"), visibility: "private" },
    say("text", "delta", "Sorry"),
  );
  expect(render(events)).toEqual({
    out: "Sorry\n",
    err: 'Hmm\n→ notes_add {"text":"x"}\n✗ notes_add no room\n',
  });
});

it("marks abandoned text when live, and drops it when stored", () => {
  const events = log(
    say("text", "completed", "Kept"),
    say("text", "delta", "Lo"),
    resumed(1),
    say("text", "completed", "Again"),
  );
  expect(render(events)).toEqual({
    out: "Kept\nLo\nAgain\n",
    err: expect.stringContaining("abandoned"),
  });
  expect(render(withoutAbandonedText(events))).toEqual({
    out: "Kept\nAgain\n",
    err: "The turn resumed after an interruption.\n",
  });
});

it("shows a plan and a diff line by line, and cuts a long one", () => {
  const { err } = render(
    log(say("plan", "progress", "[x] Read\n[ ] Edit"), {
      display: { kind: "diff", label: "a.txt", text: `-  old\n${"+  new\n".repeat(41)}` },
    }),
  );
  expect(err).toBe(
    `Plan\n  [x] Read\n  [ ] Edit\na.txt\n  -  old\n${"  +  new\n".repeat(39)}  … 2 more lines\n`,
  );
});
