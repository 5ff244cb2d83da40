import { Conversation } from "../../sdk/agent/conversation.js";
import type { Transcript, Turn } from "../../sdk/client/schemas/agents.js";
import type { Message } from "../../sdk/client/schemas/messages.js";
import type { Caller } from "../identity/caller.js";
import type { Events } from "./events.js";
import type { Sessions } from "./sessions.js";
import type { Turns } from "./turns.js";

const MAX_TURNS = 1000;
const MAX_CHARACTERS = 8 * 1024 * 1024;
const TURNS_PER_READ = 20;
const EVENTS_PER_READ = 1000;

/** A session as a conversation, rebuilt from its turns and their events. */
export class Transcripts {
  readonly #sessions: Sessions;
  readonly #turns: Turns;
  readonly #events: Events;

  constructor(sessions: Sessions, turns: Turns, events: Events) {
    this.#sessions = sessions;
    this.#turns = turns;
    this.#events = events;
  }

  /** The latest turns, oldest first. */
  async get(caller: Caller, sessionId: string, maxTurns = MAX_TURNS): Promise<Transcript> {
    const session = await this.#sessions.get(caller, sessionId);
    const turns: Transcript["turns"] = [];
    let characters = 0;
    let cursor: string | undefined;
    do {
      const limit = Math.min(TURNS_PER_READ, maxTurns - turns.length);
      const page = await this.#turns.list(caller, sessionId, { limit, cursor });
      const told = await Promise.all(page.items.map((turn) => this.#told(caller, turn)));
      turns.push(...told);
      characters += JSON.stringify(told).length;
      cursor = page.next;
    } while (cursor !== undefined && turns.length < maxTurns && characters < MAX_CHARACTERS);
    return { session, turns: turns.reverse(), truncated: cursor === undefined ? undefined : true };
  }

  async #told(caller: Caller, turn: Turn): Promise<Transcript["turns"][number]> {
    const conversation = new Conversation();
    let cursor: string | undefined;
    do {
      const page = await this.#events.list(caller, turn.id, { cursor, limit: EVENTS_PER_READ });
      for (const { type, data, seq } of page.items) conversation.add(type, data, seq);
      cursor = page.next;
    } while (cursor !== undefined);
    const replies = conversation.messages();
    // A provider may give its answer without an event for it.
    const unsaid = turn.outputText && !conversation.lastReply && !conversation.unfinishedText;
    const answer: Message[] = unsaid ? [{ role: "assistant", text: turn.outputText }] : [];
    const { id, status, statusMessage, createdAt } = turn;
    return {
      id,
      status,
      statusMessage,
      createdAt,
      messages: [...turn.messages, ...replies, ...answer],
    };
  }
}
