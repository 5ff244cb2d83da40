import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { Status } from "../../../sdk/agent/status.js";
import { GestaltError } from "../../../sdk/errors.js";
import { AgentEvents } from "../../../sdk/gen/gestalt/ext/v1/agent_pb.js";
import { AgentProvider } from "../../../sdk/gen/gestalt/provider/v1/agent_pb.js";
import { defineProvider } from "../../../sdk/provider/provider.js";
import { createClient, implement, listen } from "../../../sdk/rpc/index.js";
import { load } from "../../../test/support/config-fixture.js";
import { createTelemetry, silenced } from "../../telemetry/index.js";
import { ProviderChannel } from "../provider-channel.js";
import { ProviderOutput } from "../provider-output.js";
import { TURNS_PER_INSTANCE } from "./agent-router.js";
import { Pool } from "./pool.js";

/** An agent on a real socket, which stands in for a process. It signs each reply with its number. */
class FakeProcess {
  readonly pid: number;
  readonly lifetime = { drainAt: Infinity, expiresAt: Infinity };
  readonly ended: Promise<string>;
  state = "starting";
  isHealthy = true;
  exit = (_how: string) => {};
  readonly #server;
  readonly #path: string;
  readonly #gate: Promise<void>;

  constructor(pid: number, folder: string, objects: Map<string, Status>, gate: Promise<void>) {
    this.pid = pid;
    this.#gate = gate;
    this.#path = join(folder, `${pid}.sock`);
    const model = String(pid);
    const get = (id: string) => {
      if (objects.has(id)) return { id, model, status: objects.get(id) };
      throw new GestaltError("not_found", `there is no ${id}`);
    };
    const add = (id: string) => objects.set(id, Status.RUNNING) && get(id);
    const checkHealth = () => {
      if (!this.isHealthy) throw new Error("unwell");
    };
    const { services } = defineProvider("agent", { configure: () => ({ checkHealth }) }, () => [
      implement(AgentProvider, {
        createSession: ({ sessionId }) => add(`own-${sessionId}`),
        getSession: ({ sessionId }) => get(sessionId),
        listSessions: ({ sessionIds }) => ({
          sessions: sessionIds.filter((id) => objects.has(id)).map(get),
        }),
        createTurn: ({ sessionId, turnId }) => get(sessionId) && add(`own-${turnId}`),
        getTurn: ({ turnId }) => get(turnId),
        cancelTurn: ({ turnId }) =>
          get(turnId) && objects.set(turnId, Status.CANCELED) && get(turnId),
      }),
      implement(AgentEvents, {
        async *watchTurn({ turnId }) {
          yield { events: [{ source: get(turnId).model }] };
        },
      }),
    ]).open();
    this.#server = listen(this.#path, services);
    this.ended = new Promise<string>((resolve) => {
      this.exit = resolve;
    }).then(async (how) => {
      await (await this.#server).close();
      return how;
    });
  }

  async listening() {
    await Promise.all([this.#server, this.#gate]);
    this.state = "up";
    return this.#path;
  }

  async stop(graceMs: number) {
    if (!/stopped|killed/.test(this.state)) this.state = graceMs > 0 ? "stopped" : "killed";
    this.exit("was stopped");
    await this.ended;
  }
}

async function startPool(settings: object, { shared = true, gate = Promise.resolve() } = {}) {
  const runtime = { pool: { healthCheckInterval: "20ms", ...settings } };
  const entry = { source: "./agent", execution: { mode: "hosted", runtime } };
  const { config, providers, folder } = await load(
    JSON.stringify({
      runtime: { providers: { here: { driver: "local" } } },
      providers: { agent: { a: { ...entry, ...(shared && { indexeddb: {} }) } } },
    }),
  );
  const provider = providers.find(({ entry }) => entry.kind === "agent");
  const telemetry = createTelemetry(silenced(config));
  const storage = new Map();
  const processes: FakeProcess[] = [];
  const pool = new Pool({
    ...{ provider, telemetry, restarts: "once-started", daemonReady: Promise.resolve() },
    limits: { ...provider.entry.execution.pool, drainTimeoutMs: 1000 },
    output: new ProviderOutput(provider.entry, telemetry),
    dependencies: async () => {},
    launch() {
      const made = new FakeProcess(processes.length, folder, shared ? storage : new Map(), gate);
      processes.push(made);
      return made;
    },
  });
  onTestFinished(() => pool.stop());
  pool.start();
  const error = await pool.firstStart;
  const channel = new ProviderChannel(pool, telemetry);
  const agent = createClient(AgentProvider, channel);
  return {
    ...{ pool, agent, processes, error },
    events: createClient(AgentEvents, channel),
    states: () => processes.map(({ state }) => state),
    /** Later processes listen only once the returned function is called. */
    holdStarts() {
      let open = () => {};
      gate = new Promise((resolve) => {
        open = resolve;
      });
      return open;
    },
    async startTurn(sessionId?: string) {
      sessionId ??= (await agent.createSession({ sessionId: crypto.randomUUID() })).id;
      const { id, model } = await agent.createTurn({ sessionId, turnId: crypto.randomUUID() });
      return { turnId: id, sessionId, model };
    },
  };
}

/** Long enough for the pool to have acted several times, where the claim is that it does not. */
const severalTicks = () => sleep(150);

test("it grows under load up to its most, and shrinks to its least when idle", async () => {
  const { agent, states, startTurn } = await startPool({
    minReadyInstances: 2,
    maxReadyInstances: 3,
  });
  const turns = [];
  while (turns.length < 2 * TURNS_PER_INSTANCE) turns.push(await startTurn());
  expect(turns.filter(({ model }) => model === "0")).toHaveLength(TURNS_PER_INSTANCE);
  await severalTicks();
  expect(states()).toEqual(["up", "up"]);

  while (turns.length < 5 * TURNS_PER_INSTANCE) turns.push(await startTurn());
  await expect.poll(async () => turns[turns.push(await startTurn()) - 1].model).toBe("2");
  await severalTicks();
  expect(states()).toEqual(["up", "up", "up"]);

  for (const turn of turns) expect((await agent.cancelTurn(turn)).model).toBe(turn.model);
  await expect.poll(() => states().sort()).toEqual(["stopped", "up", "up"]);
});

test("a session that is due is replaced first, and stopped when its turns have ended", async () => {
  const { agent, processes, states, startTurn, holdStarts } = await startPool({});
  const old = await startTurn();
  const letStart = holdStarts();
  processes[0].lifetime.drainAt = Date.now();
  await expect.poll(states).toEqual(["up", "starting"]);
  const turns = [old, await startTurn()];
  expect(turns[1].model).toBe("0");
  letStart();
  await expect
    .poll(async () => turns[turns.push(await startTurn(old.sessionId)) - 1].model)
    .toBe("1");
  await severalTicks();
  expect(states()).toEqual(["up", "up"]);
  for (const turn of turns) await agent.cancelTurn(turn);
  await expect.poll(states).toEqual(["stopped", "up"]);
});

test.each([
  ["drainTimeout", { drainTimeout: "50ms" }, Infinity],
  ["its session's expiry", { drainTimeout: "1h" }, Date.now() + 1000],
])("a turn that never ends keeps an instance only until %s", async (_name, settings, expiresAt) => {
  const { agent, processes, states, startTurn } = await startPool(settings);
  const turn = await startTurn();
  Object.assign(processes[0].lifetime, { drainAt: Date.now(), expiresAt });
  await expect.poll(states).toEqual(["stopped", "up"]);
  expect(await agent.getTurn(turn)).toMatchObject({ model: "1" });
});

test("one that stays unhealthy is replaced", async () => {
  const { pool, processes, states } = await startPool({});
  processes[0].isHealthy = false;
  await expect.poll(states).toEqual(["stopped", "up"]);
  expect(pool.status()).toMatchObject({ state: "ready", pid: 1 });
});

test("one that dies is restarted, while the other serves", async () => {
  const { pool, processes, states, startTurn, holdStarts } = await startPool({
    minReadyInstances: 2,
  });
  const letStart = holdStarts();
  processes[0].exit("exited with code 1");
  await expect.poll(states).toEqual(["killed", "up", "starting"]);
  expect((await startTurn()).model).toBe("1");
  expect(pool.trouble).toBeUndefined();
  letStart();
  await expect.poll(async () => (await startTurn()).model).toBe("2");
  expect(pool.status().restarts).toBe(1);
});

test("with restartPolicy never, one that dies is not", async () => {
  const { pool, processes, states, startTurn } = await startPool({ restartPolicy: "never" });
  processes[0].exit("exited with code 1");
  await expect.poll(() => pool.status().state).toBe("stopped");
  await severalTicks();
  expect(states()).toEqual(["killed"]);
  await expect(startTurn()).rejects.toThrow(
    'agent provider "a" is down: it stopped: it exited with code 1; its restartPolicy is never',
  );
});

test("startupTimeout is named when it passes", async () => {
  const { error } = await startPool({ startupTimeout: "50ms" }, { gate: new Promise(() => {}) });
  expect(error.message).toContain("within 0.05s (execution.runtime.pool.startupTimeout)");
});

test("without shared storage, a session stays in its instance, which is kept", async () => {
  const { agent, events, states, startTurn } = await startPool(
    { maxReadyInstances: 2 },
    { shared: false },
  );
  const turns = [];
  await expect.poll(async () => turns[turns.push(await startTurn()) - 1].model).toBe("1");
  for (const turn of turns) await agent.cancelTurn(turn);
  await severalTicks();
  expect(states()).toEqual(["up", "up"]);
  for (const { sessionId, turnId, model } of turns) {
    expect((await startTurn(sessionId)).model).toBe(model);
    for await (const update of events.watchTurn({ turnId }))
      expect(update.events[0].source).toBe(model);
  }
  const sessionIds = turns.map(({ sessionId }) => sessionId);
  expect((await agent.listSessions({ sessionIds })).sessions).toHaveLength(turns.length);
  await expect(agent.getSession({ sessionId: "other" })).rejects.toMatchObject({
    code: "not_found",
  });
});
