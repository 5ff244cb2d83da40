import { setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished } from "vitest";
import { isTransient, retry } from "../../sdk/async/retry.js";
import type { Client, Turn, TurnEvent } from "../../sdk/client/index.js";
import { hasCode } from "../../sdk/errors.js";
import { isJsonObject, type JsonObject } from "../../sdk/json.js";
import type { DaemonProcess } from "./daemon-process.js";
import { append, effectsOf, WITH_LEDGER } from "./ledger.js";
import type { Random } from "./seeded.js";
import { countTo, keptText, storedEvents } from "./turns.js";

const TURNS_PER_WAVE = 8;
const SESSIONS = 24;
const TEXT = { deltas: 30, deltaMs: 25 };
/** Long enough to outlast the wait for a fault on a busy machine. */
const WITNESS_TEXT = { deltas: 60, deltaMs: 100 };

interface Door {
  readonly client: Client;
}

interface PlannedWrite {
  readonly entry: string;
  readonly holdMs: number;
  readonly approved: boolean;
}

interface Plan {
  readonly name: string;
  readonly session: string;
  readonly startMs: number;
  readonly answerMs: number;
  /** Without any, the turn only streams `deltas` pieces of text. */
  readonly writes: readonly PlannedWrite[];
  readonly deltas: number;
  readonly deltaMs: number;
}

interface Played {
  readonly id: string;
  readonly sessionId: string;
  readonly plan: Plan;
  readonly events: readonly TurnEvent[];
}

export const ofType = (events: readonly TurnEvent[], pattern: RegExp) =>
  events.filter(({ type }) => pattern.test(type));

export const wasRunningAt = ({ startedAt = "", completedAt = "" }: Turn, at: number) =>
  Date.parse(startedAt) < at && at < Date.parse(completedAt);

const entryOf = (call: JsonObject | undefined) =>
  isJsonObject(call?.arguments) ? call.arguments.entry : undefined;

function awaitedLater<T>(work: Promise<T>): Promise<T> {
  work.catch(() => {});
  return work;
}

/** Seeded turns for the current test to disturb, and the checks that they came through whole. */
export class FaultTurns {
  readonly #door: Door;
  readonly #ledger: DaemonProcess;
  readonly #random: Random;
  readonly #over = new AbortController();
  readonly #playing: Promise<Played>[] = [];

  /** Every request goes to `door`. The ledger's file is in the home of `ledger`. */
  constructor(door: Door, ledger: DaemonProcess, random: Random) {
    this.#door = door;
    this.#ledger = ledger;
    this.#random = random;
    setMaxListeners(0, this.#over.signal);
    onTestFinished(() => this.#over.abort());
  }

  /** Starts some turns, and resolves when the first are under way. */
  async wave(): Promise<void> {
    const wave = Array.from({ length: TURNS_PER_WAVE }, (_, at) => this.#begin(this.#plan(at % 4)));
    const begun = () => wave.filter((events) => events.length > 0).length;
    await expect.poll(begun, { interval: 5 }).toBeGreaterThan(1);
  }

  /** Starts a long turn on `owner`, in a session of its own. The events keep coming in. */
  async witness(owner: Door): Promise<readonly TurnEvent[]> {
    const plan = this.#plan(0);
    const own = { ...plan, session: plan.name, startMs: 0, ...WITNESS_TEXT };
    const events = this.#begin(own, owner);
    await expect.poll(() => events.length, { interval: 5 }).toBeGreaterThan(0);
    return events;
  }

  /** Waits for every turn, and checks the invariants. `statuses` are those of the tool calls. */
  async check(): Promise<{ turns: Turn[]; resumed: number; statuses: Set<unknown> }> {
    const played = await Promise.all(this.#playing);
    const turns: Turn[] = [];
    const statuses = new Set<unknown>();
    for (const one of played) {
      turns.push(await this.#checkTurn(one));
      for (const write of one.plan.writes) statuses.add(this.#checkWrite(one.events, write));
    }
    await this.#checkSessions(played);
    const resumed = played.filter(({ events }) => ofType(events, /^turn.resumed/).length > 0);
    return { turns, resumed: resumed.length, statuses };
  }

  #plan(writeCount: number): Plan {
    const random = this.#random;
    const name = `turn${this.#playing.length}`;
    const writes = Array.from({ length: writeCount }, (_, at) => ({
      entry: `${name}.${at}`,
      holdMs: random(400),
      approved: random(6) > 0,
    }));
    const session = `${random(SESSIONS)}`;
    return { name, session, startMs: random(400), answerMs: random(150), writes, ...TEXT };
  }

  #begin(plan: Plan, owner = this.#door): TurnEvent[] {
    const events: TurnEvent[] = [];
    this.#playing.push(awaitedLater(this.#play(plan, owner, events)));
    return events;
  }

  /** One person's turn. Like any careful client, it repeats a request that got no answer. */
  async #play(plan: Plan, owner: Door, events: TurnEvent[]): Promise<Played> {
    const { agent } = this.#door.client;
    const { signal } = this.#over;
    const text =
      plan.writes.map(({ entry, holdMs }) => append(entry, holdMs)).join("\n") ||
      `scenario:stream ${plan.deltas} ${plan.deltaMs}`;
    await sleep(plan.startMs);
    const session = await retry(signal, () =>
      agent.sessions.create({ idempotencyKey: plan.session }),
    );
    const { id } = await retry(signal, () =>
      owner.client.agent.turns.create(session.id, {
        ...WITH_LEDGER,
        messages: [{ role: "user", text }],
        idempotencyKey: plan.name,
      }),
    );

    async function answer(interactionId: string) {
      const { items } = await agent.interactions.list(id);
      const asked = items.find((interaction) => interaction.id === interactionId);
      const write = plan.writes.find(({ entry }) => entry === entryOf(asked?.request));
      if (!asked || !write) throw new Error(`${plan.name} asked about no write of its own`);
      if (asked.state !== "pending") return;
      await agent.interactions.resolve(id, interactionId, { approved: write.approved });
    }
    // An answer that seemed lost may arrive just before its repetition.
    const mayRepeat = (error: unknown) =>
      isTransient(error) || hasCode(error, "failed_precondition");

    const answers: Promise<void>[] = [];
    for await (const event of agent.turns.stream(id, { signal })) {
      events.push(event);
      if (event.type !== "interaction.requested") continue;
      const reply = () => answer(String(event.data.interaction_id));
      const answered = sleep(plan.answerMs).then(() => retry(signal, reply, mayRepeat));
      answers.push(awaitedLater(answered));
    }
    await Promise.all(answers);
    return { id, sessionId: session.id, plan, events };
  }

  async #checkTurn({ id, plan, events }: Played): Promise<Turn> {
    const turn = await this.#door.client.agent.turns.get(id);
    expect(turn, `${plan.name}: ${turn.statusMessage}`).toMatchObject({ status: "succeeded" });
    expect(events.map(({ seq }) => seq)).toEqual(events.map((_, at) => at + 1));
    expect(events).toEqual(await storedEvents(this.#door, id));
    expect(ofType(events, /^turn.(?!resumed)/)).toEqual([events[0], events.at(-1)]);
    expect(keptText(events), plan.name).toBe(turn.outputText);
    if (plan.writes.length === 0) expect(turn.outputText).toBe(countTo(plan.deltas));
    expect(ofType(events, /^interaction.requested/)).toHaveLength(plan.writes.length);
    expect(ofType(events, /^interaction.resolved/)).toHaveLength(plan.writes.length);
    return turn;
  }

  /** Checks one write against the ledger, and gives the status that its call ended with. */
  #checkWrite(events: readonly TurnEvent[], { entry, approved }: PlannedWrite) {
    const starts = ofType(events, /^tool.started/).filter(({ data }) => entryOf(data) === entry);
    expect(starts, entry).toHaveLength(1);
    const ends = ofType(events, /^tool.(completed|failed)/).filter(
      ({ data }) => data.tool_call_id === starts[0]?.data.tool_call_id,
    );
    expect(ends, entry).toHaveLength(1);
    const { status, error } = ends[0]?.data ?? {};
    const effects = effectsOf(this.#ledger, entry).length;
    if (!approved) expect({ status, effects }, entry).toEqual({ status: 403, effects: 0 });
    else if (status === 200) expect(effects, entry).toBe(1);
    else {
      expect(error, entry).toContain("unknown");
      expect(effects, entry).toBeLessThanOrEqual(1);
    }
    return status;
  }

  /** Repeated requests made nothing twice, and no two turns of a session overlapped. */
  async #checkSessions(played: readonly Played[]): Promise<void> {
    const { agent } = this.#door.client;
    const { items: sessions } = await agent.sessions.list({ limit: 100 });
    expect(sessions).toHaveLength(new Set(played.map(({ plan }) => plan.session)).size);
    for (const session of sessions) {
      const { items } = await agent.turns.list(session.id);
      expect(items).toHaveLength(played.filter(({ sessionId }) => sessionId === session.id).length);
      const times = items
        .toSorted((a, b) => String(a.startedAt).localeCompare(String(b.startedAt)))
        .flatMap(({ startedAt, completedAt }) => [startedAt, completedAt]);
      expect(times).toEqual(times.toSorted());
    }
  }
}
