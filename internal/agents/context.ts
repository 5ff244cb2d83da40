import { actorToWire } from "../../sdk/agent/wire.js";
import { GestaltError } from "../../sdk/errors.js";
import type { CallOptions } from "../../sdk/rpc/index.js";
import type { SharedRole, Sharing } from "../access/index.js";
import { type Caller, CONFIG_SUBJECT, narrowedTokenOf } from "../identity/caller.js";
import type { Ref, SessionRef, Store, TurnRef } from "../store/index.js";
import type { Audit } from "../telemetry/index.js";
import type { AgentBackend, AgentProviders } from "./providers.js";

/** What every part of the agent service works with. */
export interface AgentContext {
  readonly providers: AgentProviders;
  readonly store: Store;
  readonly sharing: Sharing;
  readonly audit: Audit;
  isAdministrator(caller: Caller): Promise<boolean>;
  /** Counts `work` as one call of the service, such as `create_turn`. */
  measure<T>(operation: string, work: () => Promise<T>): Promise<T>;
}

/** A session or turn that the caller may use, and how to ask its provider about it. */
export interface Opened<Kind extends Ref> extends AgentBackend {
  readonly ref: Kind;
  readonly subject: ReturnType<typeof actorToWire>;
  readonly options: CallOptions;
}

/** The session that an object is or belongs to, and the caller's role there. */
export interface Admitted {
  readonly session: SessionRef;
  readonly role: SharedRole;
}

/** Nobody logs in as the config, so administrators attend to its sessions and turns. */
export async function standsInFor(
  context: AgentContext,
  caller: Caller,
  { owner }: Ref,
): Promise<boolean> {
  if (owner !== CONFIG_SUBJECT.id || owner === caller.subject.id) return false;
  return !narrowedTokenOf(caller) && context.isAdministrator(caller);
}

/** Undefined if the session must read as absent. It throws for a role below `needed`. */
export async function roleIn(
  context: AgentContext,
  caller: Caller,
  session: SessionRef,
  needed: SharedRole,
): Promise<SharedRole | undefined> {
  if (!(await standsInFor(context, caller, session)))
    return context.sharing.admit(caller, session, needed);
  if (needed !== "owner") return "editor";
  throw context.sharing.deny(caller, session, "the config owns this session; you are its editor");
}

/** A session that is not shared with the caller reads as absent. */
export async function admitTo(
  context: AgentContext,
  caller: Caller,
  sessionId: string,
  needed: SharedRole,
  absent = () => notFound("session", sessionId),
): Promise<Admitted> {
  const session = await context.store.sessions.byObjectId(sessionId);
  const role = session && (await roleIn(context, caller, session, needed));
  if (session && role) return { session, role };
  throw absent();
}

export async function openSession(
  context: AgentContext,
  caller: Caller,
  id: string,
  needed: SharedRole = "viewer",
): Promise<Opened<SessionRef> & Admitted> {
  const admitted = await admitTo(context, caller, id, needed);
  return { ...opened(context, caller, admitted.session), ...admitted };
}

/** A turn's `owner` is whoever started it. Its session says who may see it. */
export async function openTurn(
  context: AgentContext,
  caller: Caller,
  id: string,
  needed: SharedRole = "viewer",
): Promise<Opened<TurnRef> & Admitted> {
  const absent = () => notFound("turn", id);
  const ref = await context.store.turns.byObjectId(id);
  if (!ref) throw absent();
  const admitted = await admitTo(context, caller, ref.sessionId, needed, absent);
  return { ...opened(context, caller, ref), ...admitted };
}

export function opened<Kind extends Ref>(
  { providers }: AgentContext,
  caller: Caller,
  ref: Kind,
): Opened<Kind> {
  const options = { traceparent: caller.traceparent };
  return { ...providers.holding(ref), ref, subject: actorToWire(caller.subject), options };
}

const notFound = (noun: string, id: string) =>
  new GestaltError("not_found", `there is no ${noun} ${JSON.stringify(id)}`);
