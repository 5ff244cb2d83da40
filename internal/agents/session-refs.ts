import type { SessionQuery } from "../../sdk/client/schemas/agents.js";
import { type Caller, narrowedTokenOf } from "../identity/caller.js";
import type { Refs, SessionRef } from "../store/index.js";
import type { Listing } from "./listing.js";

/** The caller's own sessions and those with the `sharedIds`, as one list, newest first. */
export function sessionRefs(
  stored: Refs<SessionRef>,
  caller: Caller,
  { state, owner }: SessionQuery,
  sharedIds: Iterable<string>,
): Listing<SessionRef, unknown>["refs"] {
  const me = caller.subject.id;
  const token = narrowedTokenOf(caller);
  const [index, ...values] = token
    ? ["by_token", token]
    : state
      ? ["by_state", me, state]
      : ["by_owner", me];
  const newestFirst = [...sharedIds].sort().reverse();

  /** One more than `limit`, if there are that many. A relationship may name no session. */
  async function shared(before: string | undefined, limit: number): Promise<SessionRef[]> {
    const ids = newestFirst.filter((id) => before === undefined || id < before);
    const refs: SessionRef[] = [];
    for (let at = 0; at < ids.length && refs.length <= limit; at += limit + 1) {
      const read = await Promise.all(ids.slice(at, at + limit + 1).map((id) => stored.get(id)));
      refs.push(...read.flatMap((ref) => (ref && ref.owner !== me ? [ref] : [])));
    }
    return refs;
  }

  return async (before, limit) => {
    const [own, others] = await Promise.all([
      owner === "others" ? { refs: [], more: false } : stored.list(index, values, before, limit),
      shared(before, limit),
    ]);
    // A page of the caller's own may end short, and the rest of them must not be passed over.
    const floor = (own.more && own.refs.at(-1)?.id) || "";
    const all = [...own.refs, ...others.filter(({ id }) => id > floor)];
    all.sort((a, b) => (a.id < b.id ? 1 : -1));
    return { refs: all.slice(0, limit), more: own.more || all.length > limit };
  };
}
