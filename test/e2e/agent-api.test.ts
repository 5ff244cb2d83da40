import { describe, expect, test } from "vitest";
import { SchemaChecker } from "../../internal/broker/index.js";
import * as shapes from "../../sdk/client/schemas/agents.js";
import { sharedDaemon } from "../support/daemon.js";
import { send } from "../support/http.js";
import {
  countTo,
  eventOf,
  finishTurn,
  keptText,
  runTurn,
  startTurn,
  storedEvents,
} from "../support/turns.js";

const daemon = sharedDaemon();
const api = (path, options) => send(daemon, `/api/v1/agent${path}`, options);
const hello = { messages: [{ role: "user", text: "scenario:text" }] };
const fits = (schema, value) =>
  expect(() => new SchemaChecker().check(schema, value, "json")).not.toThrow();
const streamedIds = ({ text }) => [...text.matchAll(/^id: (\d+)$/gm)].map(([, id]) => Number(id));

test("providers are listed with what they can do", async () => {
  expect((await api("/providers")).json).toMatchObject({
    providers: [
      {
        name: "simple",
        default: true,
        capabilities: { streamingText: true, resumableTurns: true },
      },
    ],
  });
});

test("a session is created, changed and archived", async () => {
  const created = await api("/sessions", {
    body: { clientRef: "ticket-7", metadata: { team: "a" } },
  });
  expect(created).toMatchObject({
    status: 201,
    json: { provider: "simple", state: "active", clientRef: "ticket-7" },
  });
  fits(shapes.session, created.json);
  const path = `/sessions/${created.json.id}`;
  const archived = await api(path, { method: "PATCH", body: { state: "archived" } });
  expect(archived.json).toMatchObject({ state: "archived", metadata: { team: "a" } });
  expect((await api(path)).json).toEqual(archived.json);
  expect((await api("/sessions?state=archived")).json).toEqual([archived.json]);
  expect((await api("/sessions?state=archived&view=summary")).json[0]).not.toHaveProperty(
    "metadata",
  );
  expect((await api("/sessions?state=active")).text).not.toContain(created.json.id);
  expect(await api(`${path}/turns`, { body: hello })).toMatchObject({
    status: 409,
    json: { detail: expect.stringContaining("archived") },
  });
  expect((await api(`${path}/turns`)).json).toEqual([]);
});

test("lists come newest first, and their pages hold everything once", async () => {
  const { agent } = daemon.client;
  const { id: sessionId } = await agent.sessions.create();
  const ids = [];
  for (const text of ["scenario:error", "a", "b", "scenario:error", "c"])
    ids.unshift((await runTurn(daemon, text, { sessionId })).turn.id);
  const walk = async (query) => {
    const pages = [];
    let cursor: string | undefined;
    do {
      const page = await agent.turns.list(sessionId, { ...query, cursor });
      pages.push(page.items.map(({ id }) => ids.indexOf(id)));
      cursor = page.cursor;
    } while (cursor);
    return pages;
  };
  expect(await walk({ limit: 2 })).toEqual([[0, 1], [2, 3], [4]]);
  expect(await walk({ limit: 5 })).toEqual([[0, 1, 2, 3, 4]]);
  expect(await walk({ limit: 1, status: "failed" })).toEqual([[1], [4]]);
  expect((await agent.sessions.list({ limit: 1 })).items).toMatchObject([{ id: sessionId }]);
});

describe("the scripted model", () => {
  test("calls a tool, and the events say how to show it", async () => {
    const { turn, events } = await runTurn(daemon, 'call notes.echo {"text":"hi"}');
    expect(turn).toMatchObject({
      status: "succeeded",
      model: "scripted",
      outputText: 'notes.echo returned: {"text":"hi"}',
    });
    fits(shapes.turn, turn);
    for (const event of events) fits(shapes.turnEvent, event);
    expect(events.map(({ seq }) => seq)).toEqual(events.map((_, at) => at + 1));
    expect(
      events.filter(({ type }) => type !== "assistant.delta").map(({ display }) => display),
    ).toMatchObject([
      { kind: "status", phase: "started" },
      { kind: "tool", phase: "started", label: "notes_echo", input: { text: "hi" } },
      { kind: "tool", phase: "completed", output: { text: "hi" } },
      { kind: "text", phase: "completed", text: turn.outputText },
      { kind: "status", phase: "completed" },
    ]);
    await expect
      .poll(() => daemon.logs())
      .toContainEqual(
        expect.objectContaining({ source: "agent", operation: "echo", subject_id: "user:local" }),
      );
  });

  test.each([
    ['call notes.add {"text":"x"}', "--tool notes:add"],
    ["call notes.echo {}", 'field "text" is required'],
    ["What is the weather?", "not an AI"],
    ["scenario:stream 3 1", countTo(3)],
  ])("answers %s", async (text, answer) => {
    expect((await runTurn(daemon, text)).turn.outputText).toContain(answer);
  });

  test("thinks, and fails, on request", async () => {
    expect((await runTurn(daemon, "scenario:thinking")).types).toContain("reasoning.delta");
    const { turn, events } = await runTurn(daemon, "scenario:error");
    expect(turn.status).toBe("failed");
    expect(events.at(-1)).toMatchObject({
      type: "turn.failed",
      data: { error: turn.statusMessage },
    });
  });
});

describe("the event stream", () => {
  test("gives what is stored, and resumes after any event", async () => {
    const { turn, events } = await runTurn(daemon, "scenario:stream 20 2");
    expect(await storedEvents(daemon, turn.id)).toEqual(events);
    const path = `/turns/${turn.id}/events/stream`;
    const after = (seq) => events.slice(seq).map((event) => event.seq);
    const resumed = await api(`${path}?after=3`);
    expect(resumed.headers["content-type"]).toContain("text/event-stream");
    expect(streamedIds(resumed)).toEqual(after(3));
    expect(
      streamedIds(await api(`${path}?after=3`, { headers: { "last-event-id": "5" } })),
    ).toEqual(after(5));
    expect((await api(`${path}?after=9999`)).text).toBe(": end\n\n");

    const page = await api(`/turns/${turn.id}/events?limit=2`);
    expect((await send(daemon, /<(.*)>/.exec(page.headers.link)[1])).json).toEqual(
      events.slice(2, 4),
    );
  });

  test("can stop when the turn waits for a person", async () => {
    const { id } = await startTurn(daemon, "scenario:clarify");
    const { text } = await api(`/turns/${id}/events/stream?until=blocked_or_terminal`);
    expect(text).toMatch(/interaction\.requested.*\n\n: end\n\n$/);
  });

  test("changes nothing when its reader leaves", async () => {
    const { id } = await startTurn(daemon, "scenario:stream 30 10");
    await eventOf(daemon, id, "assistant.delta");
    expect(keptText((await finishTurn(daemon, id)).events)).toBe(countTo(30));
  });
});

describe("an idempotency key", () => {
  test("makes one session and one turn of many concurrent requests", async () => {
    const many = async (path, body) => {
      const replies = await Promise.all(
        Array.from({ length: 8 }, () =>
          api(path, { body, headers: { "idempotency-key": "once" } }),
        ),
      );
      expect(replies.map(({ status }) => status)).toEqual(Array(8).fill(201));
      expect(new Set(replies.map(({ json }) => json.id)).size).toBe(1);
      return replies[0].json.id;
    };
    const session = await many("/sessions", { clientRef: "a", model: "scripted" });
    expect(
      (
        await api("/sessions", {
          body: { model: "scripted", clientRef: "a", idempotencyKey: "once" },
        })
      ).json.id,
    ).toBe(session);
    const turn = await many(`/sessions/${session}/turns`, hello);
    expect((await api(`/sessions/${session}/turns`)).json).toMatchObject([{ id: turn }]);
  });

  test("is refused with another body, or when given twice differently", async () => {
    await api("/sessions", { body: { idempotencyKey: "k" } });
    expect(
      (await api("/sessions", { body: { idempotencyKey: "k", clientRef: "other" } })).status,
    ).toBe(409);
    expect(
      (
        await api("/sessions", {
          body: { idempotencyKey: "k" },
          headers: { "idempotency-key": "j" },
        })
      ).status,
    ).toBe(400);
  });
});

describe("bad input names its cause", () => {
  const user = (fields) => ({ messages: [{ role: "user", ...fields }] });

  test.each([
    [{}, /"messages" is required/],
    [{ messages: [] }, /"messages"/],
    [{ messages: [{ role: "robot", text: "a" }] }, /"messages\[0\]\.role" must be one of/],
    [user({}), /"messages\[0\]" needs text or parts/],
    [user({ parts: [{ type: "image_ref" }] }), /parts\[0\]\.imageRef" is required/],
    [user({ parts: [{ type: "text", text: "a", json: {} }] }), /parts\[0\]\.json" does not belong/],
    [{ ...hello, toolRefs: [{ plugin: "nope" }] }, /toolRefs\[0\].*no plugin "nope"/],
    [{ ...hello, toolRefs: [{ plugin: "notes", operation: "nope" }] }, /no operation "nope"/],
    [{ ...hello, toolRefs: [{ operation: "add" }] }, /toolRefs\[0\]\.plugin" is required/],
    [
      { ...hello, responseSchema: { type: "thing" } },
      /"responseSchema" is not a valid JSON Schema/,
    ],
  ])("a turn %j is 400, and is not stored", async (body, cause) => {
    const path = `/sessions/${(await api("/sessions", { body: {} })).json.id}/turns`;
    expect(await api(path, { body })).toMatchObject({
      status: 400,
      json: { detail: expect.stringMatching(cause) },
    });
    expect((await api(path)).json).toEqual([]);
  });

  test.each([
    ["/sessions/nope", {}, 404],
    ["/sessions/nope", { method: "PATCH", body: {} }, 404],
    ["/sessions/nope/turns", { body: hello }, 404],
    ["/sessions/nope/transcript", {}, 404],
    ["/turns/%00", {}, 404],
    ["/turns/nope/cancel", { method: "POST" }, 404],
    ["/turns/nope/events/stream", {}, 404],
    ["/turns/nope/interactions/nope/resolve", { body: { resolution: {} } }, 404],
    ["/turns/nope/events?limit=1001", {}, 400],
    ["/turns/nope/events/stream", { headers: { "last-event-id": "x" } }, 400],
    ["/sessions?cursor=nope", {}, 400],
    ["/sessions?state=lost", {}, 400],
    ["/sessions", { body: "null" }, 400],
    ["/sessions", { body: { provider: "nope" } }, 404],
  ])("%s %j is %i", async (path, options, status) => {
    expect((await api(path, options)).json).toMatchObject({ status });
  });
});

test("a transcript comes as JSON or as Markdown", async () => {
  const { turn } = await runTurn(daemon, 'call notes.echo {"text":"```"}');
  const path = `/sessions/${turn.sessionId}/transcript`;
  const { json } = await api(path);
  fits(shapes.transcript, json);
  expect(json.turns[0].messages.map(({ role }) => role)).toEqual([
    "user",
    "assistant",
    "tool",
    "assistant",
  ]);
  const { text } = await api(`${path}?format=markdown`);
  expect(text).toContain('````\nnotes.echo {"text":"```"}\n````');
  expect((await api(path, { headers: { accept: "text/markdown" } })).text).toBe(text);
});

test("agent calls are measured, without ids", async () => {
  const { turn } = await runTurn(daemon, "scenario:text");
  const { text } = await send(daemon, "/metrics");
  expect(text).toMatch(
    /^gestaltd_agent_operation_count_total\{gestalt_agent_operation="create_turn"/m,
  );
  expect(text).toMatch(
    /^gestaltd_agent_provider_operation_count_total\{gestalt_agent_provider="simple",gestalt_agent_operation="create_turn"/m,
  );
  expect(text).toMatch(/^gestaltd_agent_tool_resolve_count_total\{gestalt_agent_tool_source=/m);
  expect(text).not.toContain(turn.sessionId);
});
