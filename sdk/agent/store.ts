import { GestaltError } from "../errors.js";
import { type AgentTurnEvent, AgentTurnEventSchema } from "../gen/gestalt/provider/v1/agent_pb.js";
import type { IndexedDB, Precondition, Write } from "../indexeddb/index.js";
import { checkStoredFormat } from "../provider/stored-format.js";
import { decode, encode } from "../rpc/index.js";
import {
  type BytesRecord,
  childKey,
  childrenOf,
  FORMAT_VERSION,
  type IdempotencyRecord,
  type InteractionRecord,
  type JournalRecord,
  type RepliesRecord,
  type SessionRecord,
  type TurnRecord,
  type WorkerRecord,
} from "./records.js";
import type { Agent } from "./types.js";

/** The object stores of an agent provider. */
export class AgentStore {
  readonly db: IndexedDB;
  readonly sessions;
  readonly turns;
  readonly inputs;
  readonly events;
  readonly journal;
  readonly replies;
  readonly interactions;
  /** Tools that a person approved for a whole session. */
  readonly approvals;
  readonly idempotency;
  readonly workers;

  constructor(db: IndexedDB, names: Agent["stores"] = {}) {
    this.db = db;
    this.sessions = db.objectStore<SessionRecord>("sessions");
    this.turns = db.objectStore<TurnRecord>(names.turns ?? "turns");
    this.inputs = db.objectStore<BytesRecord>("turn_inputs");
    this.events = db.objectStore<BytesRecord>("turn_events");
    this.journal = db.objectStore<JournalRecord>("turn_journal");
    this.replies = db.objectStore<RepliesRecord>("turn_replies");
    this.interactions = db.objectStore<InteractionRecord>("interactions");
    this.approvals = db.objectStore<{ id: string }>("session_approvals");
    this.idempotency = db.objectStore<IdempotencyRecord>(names.idempotency ?? "idempotency");
    this.workers = db.objectStore<WorkerRecord>("workers");
  }

  async prepare(): Promise<void> {
    const layout: [{ name: string }, Record<string, string[]>?][] = [
      [this.sessions, { by_owner: ["owner", "createdAt"] }],
      [this.turns, { by_session: ["sessionId", "ordinal"], active: ["activeIn", "ordinal"] }],
      [this.interactions, { by_turn: ["turnId", "createdAt"] }],
      [this.inputs],
      [this.events],
      [this.journal],
      [this.replies],
      [this.approvals],
      [this.idempotency],
      [this.workers],
    ];
    const names = ["format", ...layout.map(([store]) => store.name)];
    const repeated = names.find((name, at) => names.indexOf(name) !== at);
    if (repeated) {
      throw new GestaltError(
        "invalid_argument",
        `the object store "${repeated}" has another use; choose another name`,
      );
    }
    await checkStoredFormat(this.db, FORMAT_VERSION);
    await Promise.all(
      layout.map(([{ name }, indexes = {}]) =>
        this.db.createObjectStore(name, {
          indexes: Object.entries(indexes).map(([name, keyPath]) => ({ name, keyPath })),
        }),
      ),
    );
  }

  async session(id: string): Promise<SessionRecord> {
    return (await this.sessions.get(id)) ?? missing("session", id);
  }

  async turn(id: string): Promise<TurnRecord> {
    return (await this.turns.get(id)) ?? missing("turn", id);
  }

  async interaction(id: string): Promise<InteractionRecord> {
    return (await this.interactions.get(id)) ?? missing("interaction", id);
  }

  /** Up to `limit` events; fewer when they are large, and `more` says whether others follow. */
  async eventsAfter(turnId: string, seq: number, limit: number) {
    const range = { ...childrenOf(turnId), lower: childKey(turnId, seq + 1) };
    const { records, next } = await this.events.page({ range, limit });
    // A read that is no snapshot may see the end of a commit under way, and not yet its start.
    const gap = records.findIndex(({ id }, at) => id !== childKey(turnId, seq + 1 + at));
    if (gap >= 0) records.length = gap;
    const events = records.map(({ bytes }) => decode(AgentTurnEventSchema, bytes));
    const bytes = records.reduce((sum, record) => sum + record.bytes.length, 0);
    return { events, bytes, more: gap < 0 && next !== undefined };
  }

  async allEvents(turnId: string): Promise<AgentTurnEvent[]> {
    const events: AgentTurnEvent[] = [];
    for (let more = true; more; ) {
      const page = await this.eventsAfter(turnId, events.length, 1000);
      events.push(...page.events);
      more = page.more;
    }
    return events;
  }

  addEvent(event: AgentTurnEvent): Write {
    const id = childKey(event.turnId, Number(event.seq));
    return { store: this.events.name, add: { id, bytes: encode(AgentTurnEventSchema, event) } };
  }
}

/** Holds while nobody has written the record since it was read. */
export function unchanged(
  store: { name: string },
  record: { id: string; revision: string },
): Precondition {
  return { store: store.name, id: record.id, fields: { revision: record.revision } };
}

function missing(noun: string, id: string): never {
  throw new GestaltError("not_found", `there is no ${noun} "${id}"`);
}
