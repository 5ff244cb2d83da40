import { describe, expect, test } from "vitest";
import { crash } from "../support/crashes.js";
import { sharedDaemon } from "../support/daemon.js";
import { append, effectsOf, LEDGER_SOURCE, ledgerPlugins, WITH_LEDGER } from "../support/ledger.js";
import {
  countTo,
  eventOf,
  finishTurn,
  keptText,
  pendingInteraction,
  runTurn,
  startTurn,
  storedEvents,
} from "../support/turns.js";

const daemon = sharedDaemon(() => ({
  sources: {
    ...LEDGER_SOURCE,
    custom: "agent:test/fixtures/one-function-agent.ts",
    polled: "agent:test/fixtures/polled-agent.ts",
    bare: "agent:test/fixtures/bare-agent.ts",
  },
  overlay: {
    providers: {
      cache: null,
      agent: {
        simple: null,
        custom: { source: "./custom", indexeddb: {}, default: true },
        polled: { source: "./polled", indexeddb: {} },
        bare: { source: "./bare" },
        twin: { source: "./bare" },
      },
    },
    plugins: ledgerPlugins(daemon),
  },
}));

const agent = () => daemon.client.agent;

test("several providers serve side by side, each with its own sessions", async () => {
  const runs = await Promise.all(
    [undefined, "polled", "bare"].map((provider) => runTurn(daemon, "scenario:text", { provider })),
  );
  expect(runs.map(({ turn }) => turn)).toMatchObject([
    { provider: "custom", outputText: "Hello, scenario:text" },
    { provider: "polled", outputText: expect.stringContaining("scripted model") },
    { provider: "bare", outputText: "plain", id: expect.stringMatching(/^bare-/) },
  ]);
  const listed = async (query) => (await agent().sessions.list(query)).items.map(({ id }) => id);
  expect((await listed({})).sort()).toEqual(runs.map(({ turn }) => turn.sessionId).sort());
  expect(await listed({ provider: "bare" })).toEqual([runs[2].turn.sessionId]);
});

test("display is kept as the provider gave it, and made up only for known types", async () => {
  const { events } = await runTurn(daemon, "Hi", { provider: "bare" });
  expect(events.map(({ display }) => display)).toEqual([
    { kind: "status", phase: "started" },
    { kind: "text", format: "markdown" },
    { kind: "status", phase: "completed" },
  ]);
  const own = (await runTurn(daemon, "emit weather.changed")).events[1];
  expect(own).toMatchObject({ type: "weather.changed", data: { step: 1 } });
  expect(own).not.toHaveProperty("display");
});

describe("a provider that does not push events", () => {
  const provider = "polled";

  test("is streamed whole, also across its crash", async () => {
    const { id } = await startTurn(daemon, "scenario:stream 100 15", { provider });
    const finished = finishTurn(daemon, id);
    await eventOf(daemon, id, "assistant.delta");
    await crash(daemon, provider);
    const { events, types } = await finished;
    expect(types).toContain("turn.resumed");
    expect(keptText(events)).toBe(countTo(100));
    expect(events).toEqual(await storedEvents(daemon, id));
  });

  test("has a stream that can stop when the turn waits", async () => {
    const { id } = await startTurn(daemon, "scenario:clarify", { provider });
    const types = [];
    for await (const { type } of agent().turns.stream(id, { until: "blocked_or_terminal" }))
      types.push(type);
    expect(types.at(-1)).toBe("interaction.requested");
  });
});

describe("a turn's tools", () => {
  const toolsOf = async (options) =>
    JSON.parse((await runTurn(daemon, "tools", options)).turn.outputText).filter(({ id }) =>
      id.startsWith("ledger."),
    );
  const idsOf = async (options) => (await toolsOf(options)).map(({ id }) => id);

  test("are the read-only ones and toolRefs, or with `explicit` only toolRefs", async () => {
    const toolRefs = [{ plugin: "ledger", operation: "append" }];
    const safe = await idsOf({});
    expect(safe).toHaveLength(4);
    expect(await idsOf({ toolRefs })).toEqual(["ledger.append", ...safe]);
    expect(await idsOf({ toolRefs, toolSource: "explicit" })).toEqual(["ledger.append"]);
    expect(await idsOf({ toolSource: "explicit" })).toEqual([]);
  });

  test("have unique names that vendors accept, each for its own operation", async () => {
    const tools = await toolsOf({});
    expect(new Set(tools.map(({ name }) => name)).size).toBe(4);
    for (const { name } of tools) expect(name).toMatch(/^[A-Za-z][\w-]{0,63}$/);
    const text = tools.map(({ id }) => `call ${id}`).join("\n");
    const { turn } = await runTurn(daemon, text, { provider: "polled" });
    expect(turn.outputText.split("\n")).toEqual(
      tools.map(({ id }) => `${id} returned: {"id":"${id.slice("ledger.".length)}"}`),
    );
  });

  test("refuse arguments that do not fit, as a result for the model", async () => {
    const options = { ...WITH_LEDGER, provider: "polled" };
    const { id } = await startTurn(daemon, append("misfit", "soon"), options);
    const asked = await pendingInteraction(daemon, id);
    await agent().interactions.resolve(id, asked.id, { approved: true });
    expect((await finishTurn(daemon, id)).turn.outputText).toMatch(/failed: .*holdMs/);
    expect(effectsOf(daemon, "misfit")).toEqual([]);
  });
});

describe("a tool grant", () => {
  /** The ids and grant of a running turn that may write to the ledger. */
  async function held(options = {}) {
    const { id } = await startTurn(daemon, "hold", {
      ...WITH_LEDGER,
      provider: "bare",
      ...options,
    });
    return (await eventOf(daemon, id, "turn.started")).data;
  }

  /** What the daemon answers when a provider asks for a write with `grant`. */
  async function present(grant, entry = "refused", provider = "bare") {
    const metadata = { ...grant, toolId: "ledger.append", entry };
    const { turn } = await runTurn(daemon, "call", { provider, metadata });
    expect(effectsOf(daemon, "refused")).toEqual([]);
    return turn.outputText;
  }

  test("works until its turn ends", async () => {
    const grant = await held();
    expect(await present(grant, "granted")).toBe('200 {"entry":"granted"}');
    await agent().turns.cancel(grant.turnId);
    expect(await present(grant)).toBe("permission_denied: the tool grant ended with its turn");
  });

  test("covers only the tools of its turn", async () => {
    expect(await present(await held({ toolRefs: [] }))).toMatch(/^403 .*not one of this turn's/);
  });

  test("is refused when it is missing, made up or altered", async () => {
    const [grant, other] = await Promise.all([held(), held()]);
    const half = grant.toolGrant.length >> 1;
    const spliced = grant.toolGrant.slice(0, half) + other.toolGrant.slice(half);
    for (const toolGrant of ["", "made.up", spliced, grant.toolGrant.slice(0, -4)]) {
      expect(await present({ ...grant, toolGrant })).toBe(
        "permission_denied: the tool grant is not valid",
      );
    }
  });

  test("is refused for another turn, session or provider", async () => {
    const grant = await held();
    const sibling = await held({ sessionId: grant.sessionId });
    const stranger = await held();
    const refusal = /^permission_denied: the tool grant is for another/;
    expect(await present({ ...grant, turnId: sibling.turnId })).toMatch(refusal);
    expect(await present({ ...grant, sessionId: stranger.sessionId })).toMatch(refusal);
    expect(await present(grant, "refused", "twin")).toMatch(refusal);
  });
});
