import { messageFromWire } from "../../sdk/agent/messages.js";
import { SESSION_STATES, TURN_STATUSES } from "../../sdk/agent/wire.js";
import * as shapes from "../../sdk/client/schemas/agents.js";
import {
  type AgentManagerCreateTurnRequest,
  AgentManagerHost,
  AgentToolSourceMode,
} from "../../sdk/gen/gestalt/provider/v1/agent_pb.js";
import { type CallContext, type Implementation, implement } from "../../sdk/rpc/index.js";
import type { SchemaChecker } from "../broker/index.js";
import type { Caller, Delegate } from "../identity/caller.js";
import type { InvocationTokens } from "../identity/invocation-tokens.js";
import type { Agents } from "./agents.js";
import { eventToWire, interactionToWire, sessionToWire, turnToWire } from "./to-wire.js";

/** The AgentManagerHost service of one plugin. Requests pass the same schemas as over HTTP. */
export function agentManagerService(
  holder: Delegate,
  tokens: InvocationTokens,
  { sessions, turns, events, interactions }: Agents,
  schemas: SchemaChecker,
): Implementation {
  const asCaller =
    <Request extends { invocationToken: string }, Reply>(
      handle: (caller: Caller, request: Request) => Promise<Reply>,
    ) =>
    async (request: Request, { traceparent }: CallContext) =>
      handle(await tokens.redeem(holder, request.invocationToken, traceparent), request);

  return implement(AgentManagerHost, {
    createSession: asCaller(async (caller, request) => {
      const {
        providerName: provider,
        model,
        clientRef,
        metadata,
        providerOptions,
        idempotencyKey,
      } = request;
      const fields = given({
        provider,
        model,
        clientRef,
        metadata,
        providerOptions,
        idempotencyKey,
      });
      return sessionToWire(await sessions.create(caller, schemas.parse(shapes.newSession, fields)));
    }),
    getSession: asCaller(async (caller, { sessionId }) =>
      sessionToWire(await sessions.get(caller, sessionId)),
    ),
    listSessions: asCaller(
      async (caller, { providerName: provider, state, limit, summaryOnly }) => {
        const query = given({
          provider,
          limit,
          state: SESSION_STATES.optionalNameOf(state),
          view: summaryOnly && "summary",
        });
        const { items } = await sessions.list(caller, schemas.parse(shapes.sessionQuery, query));
        return { sessions: items.map(sessionToWire) };
      },
    ),
    updateSession: asCaller(async (caller, { sessionId, clientRef, state, metadata }) => {
      const patch = given({ clientRef, metadata, state: SESSION_STATES.optionalNameOf(state) });
      return sessionToWire(
        await sessions.update(caller, sessionId, schemas.parse(shapes.sessionPatch, patch)),
      );
    }),
    createTurn: asCaller(async (caller, request) =>
      turnToWire(
        await turns.create(
          caller,
          request.sessionId,
          schemas.parse(shapes.newTurn, newTurnOf(request)),
        ),
      ),
    ),
    getTurn: asCaller(async (caller, { turnId }) => turnToWire(await turns.get(caller, turnId))),
    listTurns: asCaller(async (caller, { sessionId, status, limit, summaryOnly }) => {
      const query = given({
        limit,
        status: TURN_STATUSES.optionalNameOf(status),
        view: summaryOnly && "summary",
      });
      const { items } = await turns.list(caller, sessionId, schemas.parse(shapes.turnQuery, query));
      return { turns: items.map(turnToWire) };
    }),
    cancelTurn: asCaller(async (caller, request) => {
      const { reason } = schemas.parse(shapes.cancellation, given({ reason: request.reason }));
      return turnToWire(await turns.cancel(caller, request.turnId, reason));
    }),
    listTurnEvents: asCaller(async (caller, { turnId, afterSeq, limit }) => {
      const query = schemas.parse(shapes.eventQuery, given({ after: Number(afterSeq), limit }));
      return { events: (await events.list(caller, turnId, query)).items.map(eventToWire) };
    }),
    listInteractions: asCaller(async (caller, { turnId }) => {
      const [{ sessionId }, all] = await Promise.all([
        turns.get(caller, turnId),
        interactions.list(caller, turnId),
      ]);
      return { interactions: all.map((one) => interactionToWire(one, sessionId)) };
    }),
    resolveInteraction: asCaller(async (caller, { turnId, interactionId, resolution = {} }) => {
      const { sessionId } = await turns.get(caller, turnId);
      return interactionToWire(
        await interactions.resolve(caller, turnId, interactionId, resolution),
        sessionId,
      );
    }),
  });
}

/** On the wire, a field that was left out reads as its zero value. */
const given = (fields: object) =>
  Object.fromEntries(Object.entries(fields).filter(([, value]) => value));

function newTurnOf(request: AgentManagerCreateTurnRequest) {
  const { model, responseSchema, metadata, providerOptions, idempotencyKey } = request;
  return given({
    ...{ model, responseSchema, metadata, providerOptions, idempotencyKey },
    messages: request.messages.map((message) => ({
      ...messageFromWire(message),
      role: message.role,
    })),
    toolRefs: request.toolRefs.map(({ $typeName: _, $unknown: __, ...ref }) => given(ref)),
    toolSource: request.toolSource === AgentToolSourceMode.EXPLICIT && "explicit",
  });
}
