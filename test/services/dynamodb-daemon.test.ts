// FAULT_SEED picks the turns, the order of the kills and their moments. FAULT_ROUNDS makes a run longer.
import { describe, expect, onTestFinished, test } from "vitest";
import { provider } from "../../providers/indexeddb/dynamodb/provider.js";
import { readHistory } from "../../sdk/agent/history.js";
import { AgentStore } from "../../sdk/agent/store.js";
import { IndexedDB } from "../../sdk/indexeddb/index.js";
import { startProvider } from "../../sdk/testing/index.js";
import { sharedDaemon, startDaemon } from "../support/daemon.js";
import { sharedDynamoDb } from "../support/dynamodb.js";
import { firstFiveMinutes } from "../support/first-five-minutes.js";
import { AWS_TEST_ENV } from "../support/moto.js";
import { describeNeeding, MOTO } from "../support/needs.js";
import { checkTurnsUnderKills } from "../support/turn-faults.js";
import { runTurn, startTurn } from "../support/turns.js";

const SEED = Number(process.env.FAULT_SEED ?? 1);
const ROUNDS = Number(process.env.FAULT_ROUNDS ?? 1);
const TOO_LARGE = /a record takes \d+ bytes; DynamoDB's limit for an item is 409600 \(400 KB\)/;
const WITH_NOTES = { toolRefs: [{ plugin: "notes" }] };

describeNeeding("the daemon on DynamoDB", [MOTO], () => {
  const server = sharedDynamoDb();
  const storeIn = (table = server.newTable()) => ({
    indexeddb: { main: { source: "dynamodb", config: { dsn: null, ...table }, env: AWS_TEST_ENV } },
  });

  test("a new user's first five minutes", async () => {
    await firstFiveMinutes(
      await startDaemon({ overlay: { providers: { ...storeIn(), workflow: {} } } }),
    );
  });

  test(
    `turns survive SIGKILL of the daemon, the agent and the store (seed ${SEED})`,
    {
      timeout: ROUNDS * 120_000,
    },
    () => checkTurnsUnderKills(SEED, ROUNDS, storeIn()),
  );

  describe("at the limits", () => {
    let table: ReturnType<typeof server.newTable>;
    const daemon = sharedDaemon(() => {
      table = server.newTable();
      return { overlay: { providers: { ...storeIn(table), workflow: {} } } };
    });
    const echoes = (count: number, text: string) =>
      Array(count)
        .fill(`call notes.echo ${JSON.stringify({ text })}`)
        .join("\n");

    test("an event starts more runs than one transaction holds, each once", async () => {
      const { triggers, publish, runs } = daemon.client.workflows;
      const target = { plugin: { name: "notes", operation: "list" } };
      const trigger = () => triggers.create({ match: { type: "ping" }, target });
      await Promise.all(Array.from({ length: 16 }, trigger));
      for (const _ of ["first", "repeat"]) await publish({ id: "1", source: "test", type: "ping" });
      expect((await runs.list({ limit: 100 })).items).toHaveLength(16);
    });

    test("a run that its result would make too large for an item ends without it", async () => {
      const { triggers, publish, runs } = daemon.client.workflows;
      const input = { text: "x".repeat(190_000) };
      const target = { plugin: { name: "notes", operation: "echo", input } };
      const { id: triggerId } = await triggers.create({ match: { type: "large" }, target });
      await publish({ type: "large", data: input });
      await expect
        .poll(async () => (await runs.list({ triggerId })).items, { interval: 250 })
        .toMatchObject([
          { status: "succeeded", statusMessage: expect.stringContaining("not kept") },
        ]);
    });

    test("a group with more members than one transaction holds is deleted", async () => {
      const { relationships, groups } = daemon.client.admin.authorization;
      const members = (from: number, length: number) =>
        Array.from({ length }, (_, at) => ({
          subject: `user:u${from + at}`,
          relation: "member",
          resource: "group:big",
        }));
      await expect(relationships.write({ writes: members(0, 49) })).rejects.toThrow(
        "at most 100 records",
      );
      for (const from of [0, 48]) await relationships.write({ writes: members(from, 48) });
      await groups.delete("big");
      expect((await relationships.list({ resource: "group:big" })).items).toEqual([]);
    });

    test("a message too large for an item is refused", async () => {
      await expect(startTurn(daemon, "x".repeat(410_000))).rejects.toMatchObject({
        status: 400,
        message: expect.stringMatching(TOO_LARGE),
      });
    });

    test("a turn whose calls together pass an item's size succeeds, and is remembered", async () => {
      const text = "x".repeat(24_000);
      const { turn } = await runTurn(daemon, echoes(8, text), WITH_NOTES);
      expect(turn).toMatchObject({ status: "succeeded" });

      const { channel, close } = await startProvider(provider, table);
      onTestFinished(close);
      const db = new IndexedDB(channel);
      const unscoped = db.objectStore.bind(db);
      db.objectStore = (name) => unscoped(`simple_agent/${name}`);
      const store = new AgentStore(db);
      const { turns } = await readHistory(
        store,
        { ...(await store.turn(turn.id)), ordinal: 2 },
        1e7,
      );
      const result = { toolResult: { content: JSON.stringify({ text }) } };
      expect(turns).toMatchObject([
        [
          { role: "user" },
          { role: "assistant" },
          { parts: Array(8).fill(result) },
          { text: turn.outputText },
        ],
      ]);
    });

    test("a turn whose reply is too large for an item fails, and its session goes on", async () => {
      // Each backslash doubles whenever the text is put in JSON.
      const { turn, types } = await runTurn(daemon, echoes(10, "\\".repeat(15_000)), WITH_NOTES);
      expect(turn).toMatchObject({
        status: "failed",
        statusMessage: expect.stringMatching(TOO_LARGE),
      });
      expect(types.filter((type) => type.startsWith("turn."))).toEqual([
        "turn.started",
        "turn.failed",
      ]);
      const next = await runTurn(daemon, "scenario:text", { sessionId: turn.sessionId });
      expect(next.turn.status).toBe("succeeded");
    });
  });
});
