import type { Message } from "../client/schemas/messages.js";
import { AgentTurnSchema } from "../gen/gestalt/provider/v1/agent_pb.js";
import { decode } from "../rpc/index.js";
import { Conversation } from "./conversation.js";
import { messageFromWire } from "./messages.js";
import { childKey, childrenOf, type RepliesRecord, type TurnRecord } from "./records.js";
import type { AgentStore } from "./store.js";
import type { History } from "./types.js";

const TURNS_PER_READ = 32;

/** The turns before this one, read from the newest back until they fill `maxBytes`. */
export async function readHistory(
  store: AgentStore,
  turn: TurnRecord,
  maxBytes: number,
): Promise<History> {
  const range = { ...childrenOf(turn.sessionId), upper: childKey(turn.sessionId, turn.ordinal) };
  const turns: Message[][] = [];
  let bytes = 0;
  let after: string | undefined;
  for (let more = turn.ordinal > 1; more; ) {
    const page = await store.replies.page({ range, reverse: true, limit: TURNS_PER_READ, after });
    for (const earlier of await Promise.all(
      page.records.map((record) => readTurn(store, record)),
    )) {
      bytes += earlier.bytes;
      if (bytes <= maxBytes) turns.push(earlier.messages);
    }
    after = page.next;
    more = after !== undefined && bytes <= maxBytes;
  }
  return { turns: turns.reverse(), omitted: turn.ordinal - 1 - turns.length };
}

async function readTurn(store: AgentStore, record: RepliesRecord) {
  const { turnId } = record;
  const json = record.inEvents ? await repliesInEvents(store, turnId) : record.json;
  const input = (await store.inputs.get(turnId))?.bytes ?? new Uint8Array();
  const replies: Message[] = JSON.parse(json);
  return {
    messages: [...decode(AgentTurnSchema, input).messages.map(messageFromWire), ...replies],
    bytes: input.length + Buffer.byteLength(json),
  };
}

async function repliesInEvents(store: AgentStore, turnId: string): Promise<string> {
  const conversation = new Conversation();
  for (const { type, data = {}, seq } of await store.allEvents(turnId)) {
    conversation.add(type, data, Number(seq));
  }
  return JSON.stringify(conversation.messages());
}
