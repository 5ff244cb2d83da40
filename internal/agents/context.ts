import { actorToWire } from "../../sdk/agent/wire.js";
import { GestaltError } from "../../sdk/errors.js";
import type { CallOptions } from "../../sdk/rpc/index.js";
import { type Caller, narrowedTokenOf } from "../identity/caller.js";
import type { Ref, Refs, Store } from "../store/index.js";
import type { Audit } from "../telemetry/index.js";
import type { AgentBackend, AgentProviders } from "./providers.js";

/** What every part of the agent service works with. */
export interface AgentContext {
  readonly providers: AgentProviders;
  readonly store: Store;
  readonly audit: Audit;
  /** Counts `work` as one call of the service, such as `create_turn`. */
  measure<T>(operation: string, work: () => Promise<T>): Promise<T>;
}

/** A session or turn that the caller may use, and how to ask its provider about it. */
export interface Opened<Kind extends Ref> extends AgentBackend {
  readonly ref: Kind;
  readonly subject: ReturnType<typeof actorToWire>;
  readonly options: CallOptions;
}

export const openSession = (context: AgentContext, caller: Caller, id: string) =>
  open(context, caller, context.store.sessions, "session", id);

export const openTurn = (context: AgentContext, caller: Caller, id: string) =>
  open(context, caller, context.store.turns, "turn", id);

/** Whose idempotency keys the caller's are. A repeated key gives an object, so it is a way to it. */
export function keyScopeOf(caller: Caller): string[] {
  const token = narrowedTokenOf(caller);
  return token ? [caller.subject.id, token] : [caller.subject.id];
}

export function opened<Kind extends Ref>(
  { providers }: AgentContext,
  caller: Caller,
  ref: Kind,
): Opened<Kind> {
  const options = { traceparent: caller.traceparent };
  return { ...providers.holding(ref), ref, subject: actorToWire(caller.subject), options };
}

/** Another subject's object reads as absent, and so does any that a narrowed token did not make. */
async function open<Kind extends Ref>(
  context: AgentContext,
  caller: Caller,
  refs: Refs<Kind>,
  noun: string,
  id: string,
) {
  const ref = await refs.byObjectId(id);
  const token = narrowedTokenOf(caller);
  if (ref?.owner === caller.subject.id && (!token || token === ref.narrowedToken))
    return opened(context, caller, ref);
  throw new GestaltError("not_found", `there is no ${noun} ${JSON.stringify(id)}`);
}
