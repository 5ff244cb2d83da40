// FAULT_SEED picks the turns, the order of the kills and their moments. FAULT_ROUNDS makes a run longer.
import { setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { isTransient, retry } from "../../sdk/async/retry.js";
import type { TurnEvent } from "../../sdk/client/index.js";
import { crash, VICTIMS } from "../support/crashes.js";
import { daemonForTest } from "../support/daemon.js";
import type { DaemonProcess } from "../support/daemon-process.js";
import { append, effectsOf, LEDGER_SOURCE, ledgerPlugins, WITH_LEDGER } from "../support/ledger.js";
import { type Random, seeded } from "../support/seeded.js";
import { countTo, keptText, storedEvents } from "../support/turns.js";

const SEED = Number(process.env.FAULT_SEED ?? 1);
const ROUNDS = Number(process.env.FAULT_ROUNDS ?? 3);
const TURNS_PER_KILL = 8;
const SESSIONS = 24;
const DELTAS = 30;

interface Plan {
  readonly name: string;
  readonly session: string;
  readonly startMs: number;
  readonly answerMs: number;
  /** Without any, the turn only streams text. */
  readonly writes: { entry: string; holdMs: number; approved: boolean }[];
}

function plan(random: Random, name: string, writeCount: number): Plan {
  const writes = Array.from({ length: writeCount }, (_, at) => ({
    entry: `${name}.${at}`,
    holdMs: random(400),
    approved: random(6) > 0,
  }));
  return {
    name,
    session: `${random(SESSIONS)}`,
    startMs: random(400),
    answerMs: random(150),
    writes,
  };
}

/** One person's turn. Like any careful client, it repeats a request that got no answer. */
async function play(daemon: DaemonProcess, plan: Plan, events: TurnEvent[], signal: AbortSignal) {
  const { agent } = daemon.client;
  const insist = <T>(request: () => Promise<T>) => retry(signal, request, isTransient);
  const text =
    plan.writes.map(({ entry, holdMs }) => append(entry, holdMs)).join("\n") ||
    `scenario:stream ${DELTAS} 25`;
  await sleep(plan.startMs);
  const session = await insist(() => agent.sessions.create({ idempotencyKey: plan.session }));
  const request = { ...WITH_LEDGER, messages: [{ role: "user", text }], idempotencyKey: plan.name };
  const { id } = await insist(() => agent.turns.create(session.id, request));

  async function answer(interactionId) {
    const { items } = await agent.interactions.list(id);
    const { state, request } = items.find((interaction) => interaction.id === interactionId);
    if (state === "resolved") return;
    const { approved } = plan.writes.find(({ entry }) => entry === request.arguments.entry);
    await agent.interactions.resolve(id, interactionId, { approved });
  }

  const answers: Promise<void>[] = [];
  for await (const event of agent.turns.stream(id, { signal })) {
    events.push(event);
    if (event.type !== "interaction.requested") continue;
    answers.push(sleep(plan.answerMs).then(() => insist(() => answer(event.data.interaction_id))));
  }
  await Promise.all(answers);
  return { id, sessionId: session.id, plan, events };
}

const ofType = (events: TurnEvent[], pattern: RegExp) =>
  events.filter(({ type }) => pattern.test(type));

/** Checks one write against the ledger, and gives the status that its call ended with. */
function checkWrite(daemon: DaemonProcess, events: TurnEvent[], { entry, approved }) {
  const starts = ofType(events, /^tool.started/).filter(
    ({ data }) => data.arguments.entry === entry,
  );
  expect(starts, entry).toHaveLength(1);
  const ends = ofType(events, /^tool.(completed|failed)/).filter(
    ({ data }) => data.tool_call_id === starts[0].data.tool_call_id,
  );
  expect(ends, entry).toHaveLength(1);
  const { status, error } = ends[0].data;
  const effects = effectsOf(daemon, entry).length;
  if (!approved) expect({ status, effects }, entry).toEqual({ status: 403, effects: 0 });
  else if (status === 200) expect(effects, entry).toBe(1);
  else {
    expect(error, entry).toContain("unknown");
    expect(effects, entry).toBeLessThanOrEqual(1);
  }
  return status;
}

test(`turns survive SIGKILL of the daemon, the agent and the database (seed ${SEED})`, {
  timeout: ROUNDS * 40_000,
}, async () => {
  const random = seeded(SEED);
  const daemon = daemonForTest({ sources: LEDGER_SOURCE });
  await daemon.start({ overlay: { providers: { cache: null }, plugins: ledgerPlugins(daemon) } });
  const over = new AbortController();
  setMaxListeners(0, over.signal);
  onTestFinished(() => over.abort());
  const playing: ReturnType<typeof play>[] = [];
  const kills: { victim: string; at: number }[] = [];

  for (let round = 0; round < ROUNDS; round++) {
    for (const left = [...VICTIMS]; left.length > 0; ) {
      const [victim] = left.splice(random(left.length), 1);
      const wave = Array.from({ length: TURNS_PER_KILL }, (_, at) => {
        const events: TurnEvent[] = [];
        const turn = plan(random, `turn${playing.length}`, at % 4);
        playing.push(play(daemon, turn, events, over.signal));
        return events;
      });
      const begun = () => wave.filter((events) => events.length > 0).length;
      await expect.poll(begun, { interval: 5 }).toBeGreaterThan(1);
      await sleep(random(400));
      kills.push({ victim, at: Date.now() });
      await crash(daemon, victim);
    }
  }

  const played = await Promise.all(playing);
  const { agent } = daemon.client;
  const turns = await Promise.all(played.map(({ id }) => agent.turns.get(id)));
  const statuses: number[] = [];
  for (const [at, { id, plan, events }] of played.entries()) {
    expect(turns[at], plan.name).toMatchObject({ status: "succeeded" });
    expect(events.map(({ seq }) => seq)).toEqual(events.map((_, at) => at + 1));
    expect(events).toEqual(await storedEvents(daemon, id));
    expect(ofType(events, /^turn.(?!resumed)/)).toEqual([events[0], events.at(-1)]);
    expect(keptText(events), plan.name).toBe(turns[at].outputText);
    if (plan.writes.length === 0) expect(turns[at].outputText).toBe(countTo(DELTAS));
    expect(ofType(events, /^interaction.requested/)).toHaveLength(plan.writes.length);
    expect(ofType(events, /^interaction.resolved/)).toHaveLength(plan.writes.length);
    statuses.push(...plan.writes.map((write) => checkWrite(daemon, events, write)));
  }

  // Repeated requests made nothing twice, and no two turns of a session overlapped.
  const { items: sessions } = await agent.sessions.list();
  expect(sessions).toHaveLength(new Set(played.map(({ plan }) => plan.session)).size);
  for (const session of sessions) {
    const { items } = await agent.turns.list(session.id);
    expect(items).toHaveLength(played.filter(({ sessionId }) => sessionId === session.id).length);
    const times = items
      .toSorted((a, b) => a.startedAt.localeCompare(b.startedAt))
      .flatMap(({ startedAt, completedAt }) => [startedAt, completedAt]);
    expect(times).toEqual(times.toSorted());
  }

  // The kills hit work in progress, or all of the above would prove nothing.
  expect(turns.length).toBeGreaterThanOrEqual(50);
  const hit = (at: number) =>
    turns.some((turn) => Date.parse(turn.startedAt) < at && at < Date.parse(turn.completedAt));
  expect(new Set(kills.filter(({ at }) => hit(at)).map(({ victim }) => victim)).size).toBe(3);
  const resumed = played.filter(({ events }) => ofType(events, /^turn.resumed/).length > 0);
  expect(resumed.length).toBeGreaterThan(ROUNDS);
  expect(new Set(statuses)).toEqual(new Set([200, 403, 503]));
});
