import { join } from "node:path";
import { type AgentContractTarget, agentContract, spawnProvider } from "gestaltd/testing";
import { describe, expect, test } from "vitest";
import { sharedDaemon } from "../support/daemon.js";
import { describeNeeding, GO, MAKE } from "../support/needs.js";
import { finishTurn, pendingInteraction, runTurn, startTurn } from "../support/turns.js";
import { builtExample } from "./example.js";

describeNeeding("the Go agent", [GO, MAKE], () => {
  const { folder, overlay } = builtExample("go-agent");

  describe("keeps the agent contract", () => {
    const start: AgentContractTarget = (env) =>
      spawnProvider([join(folder, "go-agent")], {}, { env });
    const messages = { reply: "Hello", ask: "ask Why?", callTool: "call contract.record" };
    for (const { name, run } of agentContract(start, messages))
      test(name, () => expect(run()).resolves.toBeUndefined());
  });

  describe("under the daemon", () => {
    const daemon = sharedDaemon({
      overlay: { ...overlay, server: { limits: { maxBodyBytes: 8 * 1024 * 1024 } } },
    });
    const withNotes = { provider: "go", toolRefs: [{ plugin: "notes" }] };
    const notes = async () => (await daemon.client.plugins.invoke("notes", "list")).text;

    async function call(command: string, approved = true) {
      const { id } = await startTurn(daemon, `call ${command}`, withNotes);
      const asked = await pendingInteraction(daemon, id);
      await daemon.client.agent.interactions.resolve(id, asked.id, { approved });
      return finishTurn(daemon, id);
    }

    test("calls a tool through AgentHost once it is approved", async () => {
      const { turn, types } = await call('notes.add {"text": "from Go ✓"}');
      expect(turn).toMatchObject({ provider: "go", status: "succeeded" });
      expect(turn.outputText).toContain("notes.add answered 200");
      expect(types).toEqual([
        "turn.started",
        "interaction.requested",
        "interaction.resolved",
        "tool.started",
        "tool.completed",
        "assistant.completed",
        "turn.completed",
      ]);
      expect(await notes()).toContain("from Go ✓");
    });

    test("does not call a tool that is denied", async () => {
      const { turn } = await call('notes.add {"text": "denied"}', false);
      expect(turn.outputText).toBe("I did not call notes.add.");
      expect(await notes()).not.toContain("denied");
    });

    test("gets a result, not an error, for arguments that do not fit", async () => {
      const { turn, events } = await call('notes.add {"text": 1}');
      expect(turn.status).toBe("succeeded");
      expect(events.find(({ type }) => type === "tool.failed")?.data.status).toBe(400);
    });

    test("does not find a tool outside the turn's grant", async () => {
      const { turn } = await runTurn(daemon, "call notes.add", { provider: "go" });
      expect(turn).toMatchObject({
        status: "failed",
        statusMessage: 'this turn has no tool "notes.add"',
      });
    });

    test("has its turns listed, canceled and put in a transcript", async () => {
      const { agent } = daemon.client;
      const { turn: first } = await runTurn(daemon, "Hello", { provider: "go" });
      const { sessionId } = first;
      const { id } = await startTurn(daemon, "ask Why?", { sessionId });
      await pendingInteraction(daemon, id);
      await agent.turns.cancel(id, { reason: "no time" });
      expect((await finishTurn(daemon, id)).types.at(-1)).toBe("turn.canceled");
      expect((await agent.turns.list(sessionId)).items).toMatchObject([
        { id, status: "canceled", statusMessage: "no time" },
        first,
      ]);
      expect((await agent.sessions.list({ provider: "go" })).items[0]?.id).toBe(sessionId);
      expect(JSON.stringify(await agent.sessions.transcript(sessionId))).toContain("TOOL [JSON]");
    });

    test("passes a message beyond gRPC's default size", async () => {
      const text = "x".repeat(5 * 1024 * 1024);
      const { turn } = await runTurn(daemon, text, { provider: "go" });
      expect(turn.messages[0]?.text?.length).toBe(text.length);
    });

    test("is restarted after a crash, and a reader of a turn that it lost is not left waiting", async () => {
      const { id } = await startTurn(daemon, "ask Why?", { provider: "go" });
      const reading = async () => {
        for await (const { type } of daemon.client.agent.turns.stream(id))
          if (type === "interaction.requested")
            process.kill(Number(daemon.providerPids().go), "SIGKILL");
      };
      await expect(reading()).rejects.toThrow("there is no turn");
      expect((await runTurn(daemon, "Hello", { provider: "go" })).turn.status).toBe("succeeded");
    });
  });
});
