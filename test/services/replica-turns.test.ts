import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, expect, test } from "vitest";
import { isProcessAlive } from "../../sdk/provider/process-alive.js";
import { auditsOf } from "../support/access.js";
import { daemonForTest } from "../support/daemon.js";
import { effectsOf, LEDGER_SOURCE, ledgerPlugins } from "../support/ledger.js";
import { describeNeeding, POSTGRES } from "../support/needs.js";
import { Postgres } from "../support/postgres.js";
import { Replicas } from "../support/replicas.js";
import { eventOf, finishTurn, pendingInteraction, startTurn } from "../support/turns.js";

const LEASE_MS = 10_000;
/** A worker renews about every third second, so its lease has at least this long left. */
const LEASE_LEFT_MS = 6000;
const APPEND = { toolSource: "explicit", toolRefs: [{ plugin: "ledger", operation: "append" }] };

describeNeeding("turns on two replicas and PostgreSQL", [POSTGRES], () => {
  const postgres = new Postgres();
  const replicas = new Replicas(2);
  const [one, other] = replicas.all;
  let dsn: string;
  let token: string;
  const via = (door) => door.as(token);
  const readiness = () =>
    Promise.all(replicas.all.map(async ({ url }) => (await fetch(`${url}/ready`)).status));

  beforeAll(async () => {
    dsn = await (await postgres.start()).newDatabase();
    const distant = { source: "./distant", indexeddb: {}, config: { timeoutSeconds: 10 } };
    await replicas.start(dsn, {
      sources: { ...LEDGER_SOURCE, distant: "agent:test/fixtures/distant-agent.ts" },
      overlay: {
        providers: {
          cache: null,
          authorization: null,
          authentication: { tokens: { source: "tokens" } },
          agent: { simple: null, distant },
        },
        plugins: ledgerPlugins(one),
      },
    });
    token = await one.token("--subject", "user:ada");
  }, 120_000);
  afterAll(() => replicas.dispose().then(() => postgres.dispose()));

  /** A turn that says its worker's pid until `finish`. */
  async function ticking(owner, name: string) {
    const gate = join(one.home, name);
    const { id } = await startTurn(via(owner), `tick ${gate}`);
    await eventOf(via(replicas), id, "assistant.delta");
    const finish = () => {
      writeFileSync(gate, "");
      return finishTurn(via(replicas), id);
    };
    return { id, finish };
  }

  async function approve(door, turnId: string) {
    const asked = await pendingInteraction(via(door), turnId);
    await via(door).client.agent.interactions.resolve(turnId, asked.id, { approved: true });
    const { turn } = await finishTurn(via(door), turnId);
    expect(turn.status).toBe("succeeded");
    expect(effectsOf(one, asked.request.arguments.entry)).toHaveLength(1);
  }

  async function millisecondsToTakeOver(signal: NodeJS.Signals) {
    const { id, finish } = await ticking(one, signal);
    const stoppedAt = Date.now();
    await one.stop(signal);
    const { createdAt } = await eventOf(via(other), id, "turn.resumed");
    const heir = new RegExp(`^(${other.providerPids().distant} )*$`);
    expect((await finish()).turn.outputText ?? "").toMatch(heir);
    return Date.parse(createdAt) - stoppedAt;
  }

  test("a turn is streamed, approved and canceled through a replica that does not run it", async () => {
    await approve(other, (await startTurn(via(one), "call", APPEND)).id);
    await expect.poll(() => auditsOf(one, { operation: "append" })).toHaveLength(1);

    const { id } = await ticking(one, "never");
    await via(other).client.agent.turns.cancel(id);
    await expect.poll(() => one.logs().map(({ msg }) => msg)).toContain(`let go of ${id}`);
    expect((await finishTurn(via(one), id)).types.at(-1)).toBe("turn.canceled");
  });

  test("an outage longer than a lease fails no turn and moves none, and all recovers", async () => {
    const { finish } = await ticking(one, "outage");
    const before = one.providerPids();
    await postgres.stop("crash");
    const outage = sleep(LEASE_MS + 2000);
    await expect.poll(readiness, { interval: 100 }).toEqual([503, 503]);
    expect((await fetch(`${one.url}/health`)).status).toBe(200);
    await expect(via(one).client.agent.sessions.create({})).rejects.toMatchObject({
      status: 503,
      message: expect.stringMatching(
        /indexeddb provider "main" is unavailable.*refuses connections/,
      ),
    });
    process.kill(other.providerPids().main, "SIGKILL");

    const providers = { cache: null, authorization: null, agent: null };
    const latecomer = daemonForTest({
      overlay: {
        plugins: null,
        providers: { ...providers, indexeddb: { main: { config: { dsn } } } },
      },
    });
    await expect(latecomer.start()).rejects.toThrow(/"main" failed to start.*refuses connections/);
    expect(latecomer.exitCode).toBe(1);
    expect(latecomer.stderr).not.toContain("dummy-password");

    const delays = () => other.logs().flatMap(({ restart_in_ms }) => restart_in_ms ?? []);
    await expect.poll(() => delays().length, { timeout: 40_000 }).toBeGreaterThan(5);
    await outage;
    await postgres.start();
    await expect.poll(readiness, { interval: 100 }).toEqual([200, 200]);
    expect(Math.max(...delays())).toBe(2000);
    expect(one.providerPids()).toEqual(before);
    await approve(other, (await startTurn(via(one), "call", APPEND)).id);
    const { turn, types } = await finish();
    expect(turn.status).toBe("succeeded");
    expect(types).not.toContain("turn.resumed");
  }, 120_000);

  test("a database that hangs makes replicas unready, and no provider is restarted", async () => {
    const before = replicas.all.map((replica) => replica.providerPids());
    const { rows } = await postgres.query(
      "SELECT pid FROM pg_stat_activity WHERE datname LIKE 'test%'",
    );
    const signalAll = (signal: NodeJS.Signals) => {
      for (const { pid } of [postgres.process, ...rows]) {
        if (isProcessAlive(pid)) process.kill(pid, signal);
      }
    };
    signalAll("SIGSTOP");
    try {
      await expect.poll(readiness, { interval: 100 }).toEqual([503, 503]);
      expect(await (await fetch(`${one.url}/ready`)).text()).toContain("gave no answer");
    } finally {
      signalAll("SIGCONT");
    }
    await expect.poll(readiness, { interval: 100 }).toEqual([200, 200]);
    expect(replicas.all.map((replica) => replica.providerPids())).toEqual(before);
  });

  test("SIGTERM hands turns over before the lease ends, and their tools keep their caller", async () => {
    const waiting = await startTurn(via(one), "call", APPEND);
    await pendingInteraction(via(one), waiting.id);
    expect(await millisecondsToTakeOver("SIGTERM")).toBeLessThan(LEASE_LEFT_MS);
    await approve(other, waiting.id);
    await expect
      .poll(() => auditsOf(other, { operation: "append" }))
      .toMatchObject([{ subject_id: "user:ada", source: "agent", allowed: true }]);
    await one.start();
  });

  test("a killed replica's turns are taken over when its lease ends", async () => {
    const delay = await millisecondsToTakeOver("SIGKILL");
    expect(delay).toBeGreaterThan(LEASE_LEFT_MS);
    expect(delay).toBeLessThan(1.5 * LEASE_MS);
  });
});
