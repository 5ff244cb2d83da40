import { randomUUID } from "node:crypto";
import { type AgentProvider, AgentSessionState } from "../gen/gestalt/provider/v1/agent_pb.js";
import type { Handlers } from "../rpc/index.js";
import type { SessionRecord } from "./records.js";
import {
  actorOf,
  commit,
  fitting,
  idempotency,
  listLimit,
  optimistically,
  usableId,
} from "./requests.js";
import type { Runtime } from "./runtime.js";
import { unchanged } from "./store.js";
import { sessionView } from "./views.js";

export function sessionHandlers(runtime: () => Runtime): Handlers<typeof AgentProvider> {
  return {
    createSession: (request) =>
      optimistically(async () => {
        const { name, store, agent } = runtime();
        const id = usableId(request.sessionId);
        const { earlierId = id, remember } = await idempotency(store, "session", request);
        const earlier = await store.sessions.get(earlierId);
        if (earlier) return sessionView(name, earlier);
        const createdBy = actorOf(request);
        const now = new Date();
        const session: SessionRecord = {
          id,
          revision: randomUUID(),
          owner: createdBy.subjectId,
          createdBy,
          model: request.model || (agent.defaultModel ?? ""),
          clientRef: request.clientRef,
          state: AgentSessionState.ACTIVE,
          metadata: request.metadata,
          providerOptions: request.providerOptions,
          turnCount: 0,
          createdAt: now,
          updatedAt: now,
        };
        await commit(store, {
          writes: [{ store: store.sessions.name, add: session }, ...remember(id)],
        });
        return sessionView(name, session);
      }),

    async getSession({ sessionId }) {
      const { name, store } = runtime();
      return sessionView(name, await store.session(sessionId));
    },

    async listSessions({ subject, sessionIds, state, limit, summaryOnly }) {
      const { name, store } = runtime();
      const candidates =
        sessionIds.length > 0
          ? await Promise.all(sessionIds.slice(0, listLimit(0)).map((id) => store.sessions.get(id)))
          : store.sessions.scan({
              index: "by_owner",
              values: [subject?.subjectId ?? ""],
              reverse: true,
            });
      const found: SessionRecord[] = [];
      for await (const session of candidates) {
        if (!session || (state && session.state !== state)) continue;
        if (
          found.push(summaryOnly ? { ...session, metadata: undefined } : session) ===
          listLimit(limit)
        )
          break;
      }
      const sessions = fitting(found, ({ metadata = {} }) => 3 * JSON.stringify(metadata).length);
      return { sessions: sessions.map((session) => sessionView(name, session)) };
    },

    updateSession({ sessionId, clientRef, state, metadata }) {
      const { name, store, sessionWrites } = runtime();
      const update = async () => {
        const before = await store.session(sessionId);
        const session: SessionRecord = {
          ...before,
          revision: randomUUID(),
          clientRef: clientRef || before.clientRef,
          state: state || before.state,
          metadata: metadata ?? before.metadata,
          updatedAt: new Date(),
        };
        await commit(store, {
          preconditions: [unchanged(store.sessions, before)],
          writes: [{ store: store.sessions.name, put: session }],
        });
        return sessionView(name, session);
      };
      return sessionWrites.run(sessionId, () => optimistically(update));
    },
  };
}
