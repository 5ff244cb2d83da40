import { once } from "node:events";
import { create } from "@bufbuild/protobuf";
import { afterEach, expect, onTestFinished, test, vi } from "vitest";
import { provider } from "../../providers/indexeddb/relationaldb/provider.js";
import { scratchPath } from "../../test/support/storage.js";
import * as wire from "../gen/gestalt/provider/v1/agent_pb.js";
import { IndexedDB } from "../indexeddb/index.js";
import { hostServiceVariable } from "../provider/protocol.js";
import { startProvider } from "../testing/index.js";
import { interactionHandlers } from "./interaction-handlers.js";
import { openRuntime } from "./runtime.js";
import { sessionHandlers } from "./session-handlers.js";
import { turnHandlers } from "./turn-handlers.js";

afterEach(() => void vi.unstubAllEnvs());

test("with a change feed that says nothing, a turn is still streamed, answered and canceled from afar", async () => {
  vi.stubEnv(hostServiceVariable("AGENT_HOST"), scratchPath("unused.sock"));
  const { channel, close } = await startProvider(provider, { dsn: `sqlite://${scratchPath()}` });
  onTestFinished(close);
  let isStopped = false;
  async function runTurn(turn) {
    await turn.say(await turn.ask("name", { type: "input", prompt: "Who?" }));
    await once(turn.signal, "abort");
    isStopped = true;
  }
  async function deafWorker() {
    const db = new IndexedDB(channel);
    db.watch = async function* (_, { signal }) {
      yield [];
      await once(signal, "abort");
    };
    const runtime = await openRuntime("agent", { runTurn }, db);
    onTestFinished(() => runtime.drain());
    await runtime.start();
    const handlers = [sessionHandlers, turnHandlers, interactionHandlers];
    return Object.assign({ feed: runtime.feed }, ...handlers.map((of) => of(() => runtime)));
  }
  const other = await deafWorker();
  const owner = await deafWorker();
  const ids = { sessionId: "session", turnId: "turn" };
  await owner.createSession(create(wire.CreateAgentProviderSessionRequestSchema, ids), {});
  await owner.createTurn(create(wire.CreateAgentProviderTurnRequestSchema, ids), {});

  const types: string[] = [];
  for await (const { events } of other.feed.watch("turn", 0, new AbortController().signal)) {
    for (const { type, data } of events) {
      types.push(type);
      if (type === "assistant.delta") await other.cancelTurn(ids);
      if (type !== "interaction.requested") continue;
      const resolution = { response: "Ada" };
      await other.resolveInteraction({ interactionId: data.interaction_id, resolution });
    }
  }
  expect(types).toEqual([
    "turn.started",
    "interaction.requested",
    "interaction.resolved",
    "assistant.delta",
    "turn.canceled",
  ]);
  await expect.poll(() => isStopped).toBe(true);
});
