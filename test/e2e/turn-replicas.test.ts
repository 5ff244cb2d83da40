import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { sharedDaemon } from "../support/daemon.js";
import type { DaemonOptions } from "../support/daemon-process.js";
import { append, effectsOf, LEDGER_SOURCE, ledgerPlugins, WITH_LEDGER } from "../support/ledger.js";
import {
  eventOf,
  finishTurn,
  pendingInteraction,
  startTurn,
  storedEvents,
} from "../support/turns.js";

/** Two daemons on one database, which leave a frozen provider alone. */
const replica = (): DaemonOptions => ({
  sources: { ...LEDGER_SOURCE, custom: "agent:test/fixtures/one-function-agent.ts" },
  overlay: {
    server: { encryptionKey: "0123456789abcdef".repeat(4), limits: { healthCheckInterval: "10m" } },
    providers: {
      cache: null,
      indexeddb: { main: { config: { dsn: `sqlite://${join(one.home, "shared.db")}` } } },
      agent: { simple: { default: true }, custom: { source: "./custom", indexeddb: {} } },
    },
    plugins: ledgerPlugins(one),
  },
});
const one = sharedDaemon(replica);
const other = sharedDaemon(replica);

const letGo = (turnId) => expect.objectContaining({ msg: `let go of ${turnId}` });

test("a frozen worker loses its turn, and writes nothing when it wakes", async () => {
  const gate = join(one.home, "gate");
  const { id } = await startTurn(one, `tick ${gate}`, { provider: "custom" });
  await eventOf(one, id, "assistant.delta");
  const frozen = one.providerPids().custom;
  process.kill(frozen, "SIGSTOP");
  onTestFinished(() => void process.kill(frozen, "SIGCONT"));
  const { seq } = await eventOf(other, id, "turn.resumed");
  await eventOf(other, id, "assistant.delta", seq);
  process.kill(frozen, "SIGCONT");
  await expect.poll(() => one.logs()).toContainEqual(letGo(id));
  writeFileSync(gate, "");

  const { turn, events } = await finishTurn(one, id);
  const heir = new RegExp(`^(${other.providerPids().custom} )+$`);
  expect(turn).toMatchObject({ status: "succeeded", outputText: expect.stringMatching(heir) });
  for (const { data } of events.slice(seq, -1)) expect(data.text).toMatch(heir);
  expect(events.map((event) => event.seq)).toEqual(events.map((_, at) => at + 1));
  expect(await storedEvents(other, id)).toEqual(events);
});

test("concurrent requests to both make one session and one turn", async () => {
  const turns = await Promise.all(
    [one, other, one, other].map(async (daemon) => {
      const idempotencyKey = "same";
      const { id: sessionId } = await daemon.client.agent.sessions.create({ idempotencyKey });
      return startTurn(daemon, "scenario:text", { sessionId, idempotencyKey });
    }),
  );
  expect(new Set(turns.map(({ id }) => id)).size).toBe(1);
  expect((await other.client.agent.turns.list(turns[0].sessionId)).items).toHaveLength(1);
});

test("an answer given to the other reaches a turn that is busy with a parallel call", async () => {
  const gate = join(one.home, "busy");
  const busy = `call ledger.append ${JSON.stringify({ entry: "busy", gate })}`;
  const { id } = await startTurn(one, `${busy}\n${append("next")}`, WITH_LEDGER);
  for (const daemon of [one, other]) {
    const asked = await pendingInteraction(one, id);
    await daemon.client.agent.interactions.resolve(id, asked.id, { approved: true });
  }
  writeFileSync(gate, "");
  await expect.poll(() => effectsOf(one, "next")).toHaveLength(1);
  expect((await finishTurn(other, id)).turn.status).toBe("succeeded");
});

test("a turn waits for an earlier one on the other, and a cancel there stops that one", async () => {
  const first = await startTurn(one, "tick /no/such/gate", { provider: "custom" });
  const second = await startTurn(other, "world", { sessionId: first.sessionId });
  await eventOf(other, first.id, "assistant.delta");
  expect((await other.client.agent.turns.get(second.id)).status).toBe("pending");
  await other.client.agent.turns.cancel(first.id);
  await expect.poll(() => one.logs()).toContainEqual(letGo(first.id));
  expect((await finishTurn(one, first.id)).types.at(-1)).toBe("turn.canceled");
  expect((await finishTurn(one, second.id)).turn.outputText).toBe("Hello, world");
});
