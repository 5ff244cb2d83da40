import { expect, test, vi } from "vitest";
import { GestaltError } from "../errors.js";
import { TurnLog } from "./turn-log.js";

test("a commit whose answer was lost is announced with its status, though its events showed first", async () => {
  const before = { id: "t", fence: 1, revision: "r", seq: 0, status: "running" };
  const event = { id: "e", type: "turn.completed" };
  let after;
  const store = {
    turns: { name: "turns" },
    addEvent: (add) => ({ store: "events", add }),
    db: {
      async batch({ writes }) {
        if (after) throw new GestaltError("failed_precondition", "the turn has changed");
        after = writes.at(-1).put;
        throw new GestaltError("unavailable", "no answer");
      },
    },
    eventsAfter: async () => ({ events: [event] }),
    turn: vi.fn(async () => after).mockResolvedValueOnce(before),
  };
  const feed = { publish: vi.fn() };
  const log = new TurnLog(store, feed, before, 0, new AbortController().signal);

  await log.append({ events: [event], patch: { status: "succeeded" } });

  expect(feed.publish.mock.calls).toEqual([["t", [{ ...event, seq: 1n }], "succeeded"]]);
});
