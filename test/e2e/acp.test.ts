import { once } from "node:events";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import type { JsonObject } from "../../sdk/json.js";
import { acpProvider, scriptedAgent } from "../support/acp-agent.js";
import { sharedDaemon } from "../support/daemon.js";
import { effectsOf, LEDGER_SOURCE, ledgerPlugins, WITH_LEDGER } from "../support/ledger.js";
import { FOLDER_RUNTIME, FOLDER_SOURCES, isRunning } from "../support/sandbox-doors.js";
import {
  eventOf,
  finishTurn,
  keptText,
  pendingInteraction,
  runTurn,
  startTurn,
} from "../support/turns.js";

const OPERATOR_KEY = "the-operators-model-key";
const LOGIN = "the-operators-login";

const modelApi = createServer(({ url, headers }, response) =>
  response.end(`${url} ${headers.authorization === `Bearer ${OPERATOR_KEY}` ? "paid" : "unpaid"}`),
);
beforeAll(async () => void (await once(modelApi.listen(0, "127.0.0.1"), "listening")));
afterAll(() => void modelApi.close());

function agents() {
  const address = modelApi.address();
  const baseUrl = `http://127.0.0.1:${typeof address === "object" ? address?.port : ""}/v1`;
  const api = { baseUrl, header: "authorization", prefix: "Bearer " };
  const paid = { name: "paid", api, env: { MODEL_URL: "{baseUrl}", MODEL_KEY: "{key}" } };
  return {
    forgetful: scriptedAgent(),
    resuming: scriptedAgent("--resume"),
    keyed: { ...scriptedAgent(), env: { MODEL: "{model}" }, credentials: [paid] },
    login: {
      ...scriptedAgent(),
      credentials: [
        { ...paid, name: "unpaid" },
        { name: "login", variable: "MODEL_KEY" },
      ],
    },
    poor: { ...scriptedAgent(), credentials: [{ ...paid, name: "unpaid" }] },
    missing: { command: "no-such-agent", installHint: "npm install --global no-such-agent" },
    mute: { ...scriptedAgent("--mute"), startSeconds: 2 },
    impatient: { ...scriptedAgent(), silenceSeconds: 0.5 },
  };
}

const folders = { ...FOLDER_RUNTIME.providers.folders, config: { hostnameEgress: true } };
const daemon = sharedDaemon(() => ({
  sources: { ...FOLDER_SOURCES, ...LEDGER_SOURCE },
  overlay: {
    runtime: { providers: { ...FOLDER_RUNTIME.providers, folders } },
    plugins: { ...ledgerPlugins(daemon), httpbin: null },
    providers: {
      cache: { memory: null },
      agent: {
        simple: null,
        acp: acpProvider(
          {
            cancelSeconds: 1,
            maxProcesses: 3,
            credentials: { paid: { secret: OPERATOR_KEY }, login: { secret: LOGIN } },
          },
          agents(),
        ),
      },
    },
  },
}));

async function sessionWith(agent = "scripted") {
  const { id } = await daemon.client.agent.sessions.create({ providerOptions: { agent } });
  return { sessionId: id };
}

type Session = Awaited<ReturnType<typeof sessionWith>>;

async function reply(script: string, options: Session & { model?: string }) {
  const { turn } = await runTurn(daemon, script, options);
  expect(turn.status, turn.statusMessage).toBe("succeeded");
  return turn.outputText ?? "";
}

async function answer(turnId: string, resolution: JsonObject) {
  const asked = await pendingInteraction(daemon, turnId);
  await daemon.client.agent.interactions.resolve(turnId, asked.id, resolution);
  return asked;
}

const fileOf = (name: string) => join(daemon.home, name);

describe("a conversation", () => {
  let session: Session;
  beforeAll(async () => {
    session = await sessionWith();
  });

  it("becomes canonical events", async () => {
    const script = "think Hmm\nplan Read; Edit\nprint a banner\nwrite a.txt one\nsay Done";
    const { turn, events, types } = await runTurn(daemon, script, session);
    expect(turn).toMatchObject({ outputText: "Done", usage: { inputTokens: 7, outputTokens: 3 } });
    expect(types).toEqual([
      ...["turn.started", "reasoning.delta", "plan.updated", "tool.started", "file.changed"],
      ...["tool.completed", "assistant.delta", "assistant.completed", "turn.completed"],
    ]);
    expect(events.slice(2, 5).map(({ display }) => display)).toMatchObject([
      { kind: "plan", text: "[ ] Read\n[ ] Edit" },
      { kind: "tool", label: "edit", input: { title: "Edit a.txt" } },
      { kind: "diff", label: "a.txt", text: "@@ -0,0 +1,1 @@\n+one\n" },
    ]);
  });

  it("keeps its process, and sets the model through ACP", async () => {
    const pid = await reply("pid", session);
    expect(await reply("pid\nmodel", { ...session, model: "large" })).toBe(`${pid}large`);
  });

  it("does nothing that a person denied", async () => {
    const { id } = await startTurn(daemon, `edit ${fileOf("denied")} x`, session);
    const asked = await answer(id, { approved: false, reason: "not there" });
    expect(asked).toMatchObject({ type: "approval", request: { tool_id: "scripted:edit" } });
    const { events } = await finishTurn(daemon, id);
    expect(events.find(({ type }) => type === "tool.failed")?.data).toMatchObject({
      status: 403,
      error: "The user denied this call: not there",
    });
    expect(existsSync(fileOf("denied"))).toBe(false);
  });

  it.each([
    ["allow_always allow_once reject_once", "call", "allow_once"],
    ["allow_always reject_once", "call", "reject_once"],
    ["allow_always reject_once", "session", "allow_always"],
  ])("of the options %s, approved for the %s, chooses %s", async (options, scope, chosen) => {
    const { id } = await startTurn(daemon, `ask ${options}`, session);
    await answer(id, { approved: true, scope });
    expect((await finishTurn(daemon, id)).turn.outputText).toBe(chosen);
  });

  it("asks no more about what was approved for the session", async () => {
    expect(await reply("ask allow_once", session)).toBe("allow_once");
  });

  it("shows a Gestalt tool once, and asks about it once", async () => {
    const script = 'mcp ledger_append {"entry":"once"}';
    const { id } = await startTurn(daemon, script, { ...session, ...WITH_LEDGER });
    expect((await answer(id, { approved: true })).request?.tool_id).toBe("ledger.append");
    const { types } = await finishTurn(daemon, id);
    expect(types.filter((type) => /^(tool|interaction)/.test(type))).toEqual([
      ...["tool.started", "interaction.requested", "interaction.resolved", "tool.completed"],
    ]);
    expect(effectsOf(daemon, "once")).toHaveLength(1);
  });

  it("starts its agent anew for a turn with other tools", async () => {
    const before = await reply("pid", session);
    expect(await reply("pid", { ...session, ...WITH_LEDGER })).not.toBe(before);
  });

  it("is cut down, and not failed, when it is too long", async () => {
    const text = await reply("flood 55\nsay The end", session);
    expect(text).toMatch(/too long to record in full.*The end$/s);
  });

  it("survives a cancel that the agent obeys", async () => {
    const { id } = await startTurn(daemon, "pid\nhang", session);
    const { data } = await eventOf(daemon, id, "assistant.delta");
    await daemon.client.agent.turns.cancel(id);
    expect(await reply("pid", session)).toBe(data.text);
  });

  it("goes on in a new process after one that ignored a cancel, without the replay", async () => {
    const { id } = await startTurn(daemon, "fork\nfreeze", session);
    const { data } = await eventOf(daemon, id, "assistant.delta");
    await daemon.client.agent.turns.cancel(id);
    const prompts = JSON.parse(await reply("recall", session));
    expect(prompts.slice(-2)).toEqual([["fork\nfreeze"], ["recall"]]);
    expect(String(data.text).split(" ").map(Number).filter(isRunning)).toEqual([]);
  });
});

describe("credentials", () => {
  it("gives the agent a stand-in for a model key, and its model", async () => {
    const session = await sessionWith("keyed");
    expect(await reply("api /chat\nenv MODEL", session)).toBe("/v1/chat paidunset");
    const said = await reply("env MODEL\nenv MODEL_KEY", { ...session, model: "other" });
    expect(said).toMatch(/^other./);
    expect(said).not.toContain(OPERATOR_KEY);
  });

  it("uses the first that there is, and masks it in a failure", async () => {
    const { turn } = await runTurn(daemon, "env MODEL_KEY\ncrash Oops", await sessionWith("login"));
    expect(turn.statusMessage).toBe("login exited with code 3\nIts last output:\nOops [masked]");
  });
});

describe("an agent that fails", () => {
  it.each([
    ["nobody", /providerOptions.agent is "nobody", but the agents are .*scripted/],
    ["poor", /gestalt plugin connect models --connection unpaid.*credentials\.unpaid\.secret/],
    ["missing", /is not installed.*npm install --global no-such-agent/],
    ["mute", /was not ready within 2 seconds/],
  ])("to start, as %s does, says why", async (agent, message) => {
    const { turn } = await runTurn(daemon, "say Hello", { providerOptions: { agent } });
    expect(turn).toMatchObject({ status: "failed", statusMessage: expect.stringMatching(message) });
  });

  it.each([
    ["crash Out of memory", "scripted", /exited with code 3.*Out of memory/s],
    ["print Stuck\nfreeze", "impatient", /was silent for 0.5 seconds.*Stuck/s],
    ["garbage <html>", "scripted", /100 lines that are not ACP.*<html>/s],
    ["fail No quota", "scripted", /could not answer: No quota/],
    ["stop refusal", "scripted", /refused to go on/],
  ])("by %j leaves its last output and no process", async (script, agent, message) => {
    const { turn, events } = await runTurn(daemon, `fork\n${script}`, await sessionWith(agent));
    expect(turn).toMatchObject({ status: "failed", statusMessage: expect.stringMatching(message) });
    expect(keptText(events)).toMatch(/^\d+ \d+$/);
    await expect.poll(() => keptText(events).split(" ").map(Number).filter(isRunning)).toEqual([]);
  });

  it("is not one that is silent while its tool runs", async () => {
    expect(await reply("run sleep 1\nsay Built", await sessionWith("impatient"))).toBe("Built");
  });
});

describe("a restart", () => {
  it("continues sessions, and runs an interrupted turn again with nothing left open", async () => {
    const [resuming, forgetful] = [await sessionWith("resuming"), await sessionWith("forgetful")];
    await reply("say Ada", resuming);
    const pid = Number(await reply("pid", forgetful));
    const script = `edit ${fileOf("edited")} yes\nrecall`;
    const { id } = await startTurn(daemon, script, await sessionWith());
    const stale = await pendingInteraction(daemon, id);

    await daemon.restart("SIGTERM");
    expect(isRunning(pid)).toBe(false);
    expect(JSON.parse(await reply("recall", resuming))).toEqual([["say Ada"], ["recall"]]);
    expect(JSON.parse(await reply("recall", forgetful))).toEqual([
      [expect.stringContaining(`[user]\npid\n\n[assistant]\n${pid}`), "recall"],
    ]);

    const { data } = await eventOf(daemon, id, "interaction.resolved");
    expect(data).toMatchObject({ interaction_id: stale.id, resolution: { withdrawn: true } });
    await answer(id, { approved: true });
    const { turn, events } = await finishTurn(daemon, id);
    expect(JSON.parse(turn.outputText ?? "")).toEqual([
      [script],
      [expect.stringMatching(/You were interrupted.*Called edit.*outcome is unknown/s), script],
    ]);
    const calls = events.filter(({ type }) => type.startsWith("tool."));
    expect(calls.map(({ type, data }) => `${type} ${data.tool_call_id}`)).toEqual([
      ...["tool.started acp_1_1", "tool.failed acp_1_1"],
      ...["tool.started acp_2_1", "tool.completed acp_2_1"],
    ]);
    expect(readFileSync(fileOf("edited"), "utf8")).toBe("yes\n");
  });

  it("of a killed provider withdraws the abandoned text, and ends its agent", async () => {
    const { id } = await startTurn(daemon, `pid\nwait ${fileOf("go")}`, await sessionWith());
    const { data } = await eventOf(daemon, id, "assistant.delta");
    const [, provider] =
      Object.entries(daemon.providerPids()).find(([name]) => /acp/.test(name)) ?? [];
    if (!provider) throw new Error("the provider is not running");
    process.kill(provider, "SIGKILL");
    await expect.poll(() => isRunning(Number(data.text)), { timeout: 20_000 }).toBe(false);
    writeFileSync(fileOf("go"), "");
    const { turn, events } = await finishTurn(daemon, id);
    expect(turn.outputText).toMatch(/^\d+$/);
    expect(turn.outputText).not.toBe(data.text);
    expect(keptText(events)).toBe(turn.outputText);
  });
});
