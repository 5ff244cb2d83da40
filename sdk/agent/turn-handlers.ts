import { randomUUID } from "node:crypto";
import { GestaltError } from "../errors.js";
import {
  type AgentProvider,
  AgentSessionState,
  type AgentTurn,
  AgentTurnSchema,
  type CreateAgentProviderTurnRequest,
} from "../gen/gestalt/provider/v1/agent_pb.js";
import { decode, encode, type Handlers } from "../rpc/index.js";
import { toolFromWire } from "./agent-host.js";
import type { SessionRecord, TurnRecord } from "./records.js";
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
import { Status } from "./status.js";
import { unchanged } from "./store.js";
import { ASSIGNMENT, type Assignment } from "./turn-driver.js";
import { turnView } from "./views.js";

const MAX_UNFINISHED_TURNS = 100;
const DEFAULT_EVENT_LIMIT = 100;

export function turnHandlers(runtime: () => Runtime): Handlers<typeof AgentProvider> {
  return {
    createTurn: (request, { traceparent }) =>
      runtime().sessionWrites.run(request.sessionId, () =>
        optimistically(() => createTurn(runtime(), request, traceparent)),
      ),

    getTurn: async ({ turnId }) => fullView(runtime(), await runtime().store.turn(turnId)),

    async listTurns({ sessionId, turnIds, status, limit, summaryOnly }) {
      const { name, store } = runtime();
      const candidates =
        turnIds.length > 0
          ? await Promise.all(turnIds.slice(0, listLimit(0)).map((id) => store.turns.get(id)))
          : store.turns.scan({ index: "by_session", values: [sessionId], reverse: true });
      const found: TurnRecord[] = [];
      for await (const turn of candidates) {
        if (
          !turn ||
          (sessionId && turn.sessionId !== sessionId) ||
          (status && turn.status !== status)
        )
          continue;
        if (found.push(turn) === listLimit(limit)) break;
      }
      if (summaryOnly) return { turns: found.map((turn) => turnView(name, turn)) };
      const turns = await Promise.all(found.map((turn) => fullView(runtime(), turn)));
      return { turns: fitting(turns, (turn) => encode(AgentTurnSchema, turn).length) };
    },

    cancelTurn: async ({ turnId, reason }) =>
      fullView(
        runtime(),
        await runtime().worker.cancel(turnId, reason || "canceled by the caller"),
      ),

    async listTurnEvents({ turnId, afterSeq, limit }) {
      const { store } = runtime();
      const [{ events }] = await Promise.all([
        store.eventsAfter(
          turnId,
          Math.max(0, Number(afterSeq)),
          listLimit(limit || DEFAULT_EVENT_LIMIT),
        ),
        store.turn(turnId),
      ]);
      return { events };
    },
  };
}

async function fullView({ name, store }: Runtime, turn: TurnRecord): Promise<AgentTurn> {
  const input = await store.inputs.get(turn.id);
  return turnView(name, turn, input && decode(AgentTurnSchema, input.bytes));
}

async function createTurn(
  runtime: Runtime,
  request: CreateAgentProviderTurnRequest,
  traceparent = "",
) {
  const { name, store, worker } = runtime;
  const id = usableId(request.turnId);
  const { earlierId = id, remember } = await idempotency(
    store,
    `turn/${request.sessionId}`,
    request,
  );
  const [earlier, session] = await Promise.all([
    store.turns.get(earlierId),
    store.session(request.sessionId),
  ]);
  if (earlier) return fullView(runtime, earlier);
  await checkRoom(runtime, session);

  const now = new Date();
  const turn: TurnRecord = {
    id,
    revision: randomUUID(),
    sessionId: session.id,
    ordinal: session.turnCount + 1,
    activeIn: session.id,
    worker: worker.id,
    fence: 1,
    status: Status.PENDING,
    ...{ seq: 0, resumes: 0, workedMs: 0, inputTokens: 0, outputTokens: 0 },
    model: request.model || session.model,
    executionRef: request.executionRef,
    createdBy: actorOf(request),
    createdAt: now,
  };
  const { subjectId, subjectKind, displayName, authSource } = request.subject ?? turn.createdBy;
  const assignment: Assignment = {
    subject: { id: subjectId, kind: subjectKind, displayName, authSource },
    tools: request.tools.map(toolFromWire),
    moreTools: request.moreTools,
    toolGrant: request.toolGrant,
    responseSchema: request.responseSchema ?? null,
    providerOptions: { ...session.providerOptions, ...request.providerOptions },
    traceparent,
  };
  const bytes = encode(AgentTurnSchema, { messages: request.messages, metadata: request.metadata });
  const grown = {
    ...session,
    revision: randomUUID(),
    turnCount: turn.ordinal,
    updatedAt: now,
    lastTurnAt: now,
  };
  await worker.create(turn, (run) =>
    commit(store, {
      preconditions: [unchanged(store.sessions, session)],
      writes: [
        { store: store.sessions.name, put: grown },
        { store: store.turns.name, add: turn },
        { store: store.inputs.name, add: { id, bytes } },
        run.journal.record(ASSIGNMENT, assignment),
        ...remember(id),
      ],
    }),
  );
  return turnView(name, turn, decode(AgentTurnSchema, bytes));
}

async function checkRoom({ store }: Runtime, session: SessionRecord): Promise<void> {
  if (session.state === AgentSessionState.ARCHIVED) {
    throw new GestaltError(
      "failed_precondition",
      `session "${session.id}" is archived; set its state to active to add a turn`,
    );
  }
  if (session.turnCount < MAX_UNFINISHED_TURNS) return;
  if ((await store.turns.index("active").count([session.id])) >= MAX_UNFINISHED_TURNS) {
    throw new GestaltError(
      "resource_exhausted",
      `session "${session.id}" has ${MAX_UNFINISHED_TURNS} unfinished turns; wait for one to end`,
    );
  }
}
