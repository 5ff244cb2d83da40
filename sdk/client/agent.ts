import { type MembersApi, membersApi } from "./members.js";
import { path } from "./path.js";
import type { PageQuery } from "./plugins.js";
import type {
  AgentProviderInfo,
  EventQuery,
  Interaction,
  NewSession,
  NewTurn,
  Session,
  SessionPatch,
  SessionQuery,
  Transcript,
  Turn,
  TurnEvent,
  TurnQuery,
} from "./schemas/agents.js";
import type { NewSharedMember, SharedMember } from "./schemas/members.js";
import type { CallOptions, Page, Transport } from "./transport.js";
import { type StreamOptions, streamTurn } from "./turn-stream.js";

/**
 * The answer to an approval, or to a question. With the scope `session`, an approval covers the
 * tool for the rest of the session.
 *
 * @example
 * await client.agent.interactions.resolve(turnId, id, { approved: false, reason: "wrong note" });
 */
export type Resolution =
  { approved: boolean; reason?: string; scope?: "call" | "session" } | { response: string };

export interface AgentApi {
  providers(options?: CallOptions): Promise<Page<AgentProviderInfo>>;
  sessions: {
    create(session?: NewSession, options?: CallOptions): Promise<Session>;
    get(sessionId: string, options?: CallOptions): Promise<Session>;
    list(query?: SessionQuery, options?: CallOptions): Promise<Page<Session>>;
    update(sessionId: string, patch: SessionPatch, options?: CallOptions): Promise<Session>;
    transcript(sessionId: string, options?: CallOptions): Promise<Transcript>;
    /** Whom a session is shared with. */
    members: MembersApi<NewSharedMember, SharedMember>;
  };
  turns: {
    /** Resolves once the turn is stored; `stream` follows it from there. */
    create(sessionId: string, turn: NewTurn, options?: CallOptions): Promise<Turn>;
    get(turnId: string, options?: CallOptions): Promise<Turn>;
    list(sessionId: string, query?: TurnQuery, options?: CallOptions): Promise<Page<Turn>>;
    cancel(turnId: string, body?: { reason?: string }, options?: CallOptions): Promise<Turn>;
    /** Stored events. They follow the `seq` in `after`, or a page's `cursor`. */
    events(turnId: string, query?: EventQuery, options?: CallOptions): Promise<Page<TurnEvent>>;
    /** Stored events and then live ones, each once and in order, across lost connections. */
    stream(turnId: string, options?: StreamOptions): AsyncIterable<TurnEvent>;
  };
  interactions: {
    list(turnId: string, query?: PageQuery, options?: CallOptions): Promise<Page<Interaction>>;
    resolve(
      turnId: string,
      interactionId: string,
      resolution: Resolution,
      options?: CallOptions,
    ): Promise<Interaction>;
  };
}

/** Calls that build a path are async, so that a bad id rejects like any other failure. */
export function agentApi(transport: Transport): AgentApi {
  const get = <Body>(path: string, options?: CallOptions) =>
    transport.json<Body>({ method: "GET", path }, options);
  const post = <Body>(path: string, body: object, options?: CallOptions) =>
    transport.json<Body>({ method: "POST", path, body }, options);

  const api: AgentApi = {
    async providers(options) {
      const body = await get<{ providers: AgentProviderInfo[] }>("/agent/providers", options);
      return { items: body.providers };
    },
    sessions: {
      create: (session = {}, options) => post("/agent/sessions", session, options),
      get: async (id, options) => get(path`/agent/sessions/${id}`, options),
      list: (query, options) => transport.page("/agent/sessions", query, options),
      update: async (id, body, options) =>
        transport.json({ method: "PATCH", path: path`/agent/sessions/${id}`, body }, options),
      transcript: async (id, options) => get(path`/agent/sessions/${id}/transcript`, options),
      members: membersApi(transport, (id) => path`/agent/sessions/${id}/members`),
    },
    turns: {
      create: async (sessionId, turn, options) =>
        post(path`/agent/sessions/${sessionId}/turns`, turn, options),
      get: async (id, options) => get(path`/agent/turns/${id}`, options),
      list: async (sessionId, query, options) =>
        transport.page(path`/agent/sessions/${sessionId}/turns`, query, options),
      cancel: async (id, body = {}, options) =>
        post(path`/agent/turns/${id}/cancel`, body, options),
      events: async (id, query, options) =>
        transport.page(path`/agent/turns/${id}/events`, query, options),
      stream: (id, options = {}) => streamTurn(transport, api.turns, id, options),
    },
    interactions: {
      list: async (turnId, query, options) =>
        transport.page(path`/agent/turns/${turnId}/interactions`, { ...query }, options),
      resolve: async (turnId, id, resolution, options) =>
        post(path`/agent/turns/${turnId}/interactions/${id}/resolve`, { resolution }, options),
    },
  };
  return api;
}
