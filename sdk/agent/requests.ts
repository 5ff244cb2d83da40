import { randomUUID } from "node:crypto";
import { GestaltError, hasCode } from "../errors.js";
import type { AgentActor, AgentSubjectContext } from "../gen/gestalt/provider/v1/agent_pb.js";
import type { Write } from "../indexeddb/index.js";
import type { Actor } from "./records.js";
import type { AgentStore } from "./store.js";

const MAX_CONFLICTS = 20;
const MAX_LIST = 1000;
/** Keeps a list's reply within one message. */
const LIST_BYTES = 12 * 1024 * 1024;

interface Creation {
  readonly idempotencyKey: string;
  readonly createdBy?: AgentActor | undefined;
  readonly subject?: AgentSubjectContext | undefined;
}

export function actorOf({ createdBy, subject }: Creation): Actor {
  const {
    subjectId = "",
    subjectKind = "",
    displayName = "",
    authSource = "",
  } = createdBy ?? subject ?? {};
  return { subjectId, subjectKind, displayName, authSource };
}

/** The id that the daemon proposed, unless it cannot be the parent in a key. */
export const usableId = (proposed: string): string =>
  /^[\w.:-]{1,128}$/.test(proposed) ? proposed : randomUUID();

export const listLimit = (limit: number): number =>
  limit > 0 ? Math.min(limit, MAX_LIST) : MAX_LIST;

/** The leading items that fit one reply. */
export function fitting<T>(items: readonly T[], bytesOf: (item: T) => number): T[] {
  let bytes = 0;
  return items.filter((item) => {
    const first = bytes === 0;
    bytes += bytesOf(item) + 1;
    return first || bytes <= LIST_BYTES;
  });
}

/** What an earlier request with this key made, and the write that remembers what this one makes. */
export async function idempotency(store: AgentStore, scope: string, request: Creation) {
  if (!request.idempotencyKey) return { earlierId: undefined, remember: (): Write[] => [] };
  const id = JSON.stringify([scope, actorOf(request).subjectId, request.idempotencyKey]);
  return {
    earlierId: (await store.idempotency.get(id))?.objectId,
    remember: (objectId: string): Write[] => [
      { store: store.idempotency.name, add: { id, objectId } },
    ],
  };
}

/** Someone else wrote first. */
export class Conflict extends GestaltError {
  constructor() {
    super("aborted", "too many requests changed this at once; try again");
  }
}

export async function commit(store: AgentStore, batch: Parameters<AgentStore["db"]["batch"]>[0]) {
  try {
    await store.db.batch(batch);
  } catch (error) {
    throw hasCode(error, "failed_precondition", "already_exists") ? new Conflict() : error;
  }
}

/** Repeats a read-then-`commit` until nobody else wrote in between. */
export async function optimistically<T>(attempt: () => Promise<T>): Promise<T> {
  for (let conflicts = 1; ; conflicts++) {
    try {
      return await attempt();
    } catch (error) {
      if (!(error instanceof Conflict) || conflicts === MAX_CONFLICTS) throw error;
    }
  }
}
