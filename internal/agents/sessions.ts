import { actorToWire, SESSION_STATES, sessionFromWire } from "../../sdk/agent/wire.js";
import { KeyedQueue } from "../../sdk/async/keyed-queue.js";
import type {
  NewSession,
  Session,
  SessionPatch,
  SessionQuery,
} from "../../sdk/client/schemas/agents.js";
import type { SharedRole } from "../access/index.js";
import { type Caller, narrowedTokenOf } from "../identity/caller.js";
import { keyScopeOf } from "../identity/idempotency.js";
import type { SessionRef } from "../store/index.js";
import type { Page } from "../store/paging.js";
import { type AgentContext, type Opened, opened, openSession } from "./context.js";
import { Creator } from "./creation.js";
import { listPage } from "./listing.js";
import { sessionRefs } from "./session-refs.js";

export class Sessions {
  readonly #context: AgentContext;
  readonly #creator: Creator<SessionRef>;
  readonly #updates = new KeyedQueue();
  readonly #onArchived: (sessionId: string) => Promise<void>;

  constructor(context: AgentContext, onArchived: (sessionId: string) => Promise<void>) {
    this.#onArchived = onArchived;
    this.#context = context;
    this.#creator = new Creator(context.store.sessions);
  }

  create(caller: Caller, request: NewSession): Promise<Session> {
    const context = this.#context;
    const { model, clientRef, metadata, providerOptions } = request;
    const owner = caller.subject.id;
    return context.measure("create_session", () =>
      this.#creator.create({
        scope: keyScopeOf(caller),
        request,
        draft: (ids) => ({
          ...ids,
          provider: context.providers.choose(request.provider).name,
          owner,
          narrowedToken: narrowedTokenOf(caller),
          state: "active",
        }),
        async make(ref) {
          const { client, subject, options } = opened(context, caller, ref);
          const ids = { sessionId: ref.id, idempotencyKey: ref.key };
          const fields = {
            model,
            clientRef,
            metadata,
            providerOptions,
            createdBy: subject,
            subject,
          };
          return sessionFromWire(
            await client.createSession({ ...ids, ...fields }, options),
            ref.provider,
          );
        },
        load: (ref) => loadSession(opened(context, caller, ref)),
      }),
    );
  }

  get(caller: Caller, id: string): Promise<Session> {
    return this.#context.measure("get_session", async () => {
      const session = await openSession(this.#context, caller, id);
      return withRole(await loadSession(session), session.role);
    });
  }

  /** The caller's sessions and those shared with them, newest first. */
  list(caller: Caller, query: SessionQuery): Promise<Page<Session>> {
    const context = this.#context;
    const { providers, store, sharing } = context;
    const { provider, state } = query;
    const summaryOnly = query.view === "summary";
    const shown = (session: Session): Session =>
      summaryOnly ? { ...session, metadata: undefined } : session;
    const loadFrom = async (name: string, refs: SessionRef[]) => {
      const sessionIds = refs.filter((ref) => ref.provider === name).map((ref) => ref.objectId);
      const request = {
        subject: actorToWire(caller.subject),
        sessionIds,
        limit: sessionIds.length,
        summaryOnly,
      };
      const { sessions } = await providers
        .holding({ provider: name })
        .client.listSessions(request, { traceparent: caller.traceparent });
      return sessions.map((session) => shown(sessionFromWire(session, name)));
    };
    return context.measure("list_sessions", async () => {
      if (provider !== undefined) providers.choose(provider);
      const shared = query.owner === "me" ? undefined : await sharing.sharedWith(caller);
      return listPage<SessionRef, Session>(
        {
          refs: sessionRefs(store.sessions, caller, query, shared?.keys() ?? []),
          wanted: (ref) => (provider ? ref.provider === provider : providers.has(ref.provider)),
          async loadMany(refs) {
            const names = [...new Set(refs.map((ref) => ref.provider))];
            return (await Promise.all(names.map((name) => loadFrom(name, refs)))).flat();
          },
          loadOne: async (ref) => shown(await loadSession(opened(context, caller, ref))),
          matches: (session) => !state || session.state === state,
          finish: (session, { id, owner }) =>
            withRole(session, owner === caller.subject.id ? "owner" : shared?.get(id)),
        },
        query,
      );
    });
  }

  update(
    caller: Caller,
    id: string,
    { clientRef, state, metadata }: SessionPatch,
  ): Promise<Session> {
    const context = this.#context;
    const update = async () => {
      const { ref, client, subject, options } = await openSession(context, caller, id, "owner");
      const request = {
        sessionId: id,
        clientRef,
        state: SESSION_STATES.wireOf(state),
        metadata,
        subject,
      };
      const session = sessionFromWire(await client.updateSession(request, options), ref.provider);
      if (session.state !== ref.state)
        await context.store.sessions.put({ ...ref, state: session.state });
      if (session.state === "archived") await this.#onArchived(id);
      return session;
    };
    return context.measure("update_session", () => this.#updates.run(id, update));
  }
}

const withRole = (session: Session, role: SharedRole | undefined): Session =>
  role === "owner" ? session : { ...session, role };

export async function loadSession({
  ref,
  client,
  subject,
  options,
}: Opened<SessionRef>): Promise<Session> {
  return sessionFromWire(
    await client.getSession({ sessionId: ref.objectId, subject }, options),
    ref.provider,
  );
}
