import type { NewTurn, TurnEvent } from "../../sdk/client/index.js";
import type { DaemonProcess } from "./daemon-process.js";

export type TurnOptions = Partial<NewTurn> & { sessionId?: string; provider?: string };

/** Starts a turn with one user message, in a new session unless one is given. */
export async function startTurn(
  { client: { agent } }: DaemonProcess,
  text: string,
  options: TurnOptions = {},
) {
  const {
    provider,
    sessionId = (await agent.sessions.create({ provider })).id,
    ...fields
  } = options;
  return agent.turns.create(sessionId, { messages: [{ role: "user", text }], ...fields });
}

/** Streams a turn from its first event to its end. */
export async function finishTurn({ client: { agent } }: DaemonProcess, turnId: string) {
  const events: TurnEvent[] = [];
  for await (const event of agent.turns.stream(turnId)) events.push(event);
  return { turn: await agent.turns.get(turnId), events, types: events.map(({ type }) => type) };
}

export async function runTurn(daemon: DaemonProcess, text: string, options?: TurnOptions) {
  return finishTurn(daemon, (await startTurn(daemon, text, options)).id);
}

/** The first event of a type, once the turn has it. */
export async function eventOf(
  { client: { agent } }: DaemonProcess,
  turnId: string,
  type: string,
  after = 0,
) {
  for await (const event of agent.turns.stream(turnId, { after }))
    if (event.type === type) return event;
  throw new Error(`turn ${turnId} ended without ${type}`);
}

/** What the turn waits on, once it waits. */
export async function pendingInteraction(daemon: DaemonProcess, turnId: string) {
  const { agent } = daemon.client;
  for await (const { type } of agent.turns.stream(turnId)) {
    if (type !== "interaction.requested") continue;
    const pending = (await agent.interactions.list(turnId)).items.find(
      ({ state }) => state === "pending",
    );
    if (pending) return pending;
  }
  throw new Error(`turn ${turnId} ended without waiting`);
}

export async function storedEvents(
  { client: { agent } }: Pick<DaemonProcess, "client">,
  turnId: string,
) {
  const events: TurnEvent[] = [];
  for (;;) {
    const { items } = await agent.turns.events(turnId, {
      after: events.at(-1)?.seq ?? 0,
      limit: 1000,
    });
    if (items.length === 0) return events;
    events.push(...items);
  }
}

/** The reply as a reader keeps it: without the text that a resumed turn withdrew. */
export function keptText(events: readonly TurnEvent[]): string {
  let deltas: TurnEvent[] = [];
  for (const event of events) {
    if (event.type === "assistant.delta") deltas.push(event);
    if (event.type === "turn.resumed")
      deltas = deltas.filter(({ seq }) => seq <= Number(event.data.discard_after_seq));
  }
  return deltas.map(({ data }) => data.text).join("");
}

/** What `scenario:stream <count>` says. */
export const countTo = (count: number) =>
  Array.from({ length: count }, (_, at) => `${at + 1} `).join("");
