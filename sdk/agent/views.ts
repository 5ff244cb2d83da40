import { randomUUID } from "node:crypto";
import { create } from "@bufbuild/protobuf";
import { timestampFromDate, timestampNow } from "@bufbuild/protobuf/wkt";
import {
  type AgentInteraction,
  AgentInteractionSchema,
  AgentInteractionState,
  type AgentSession,
  AgentSessionSchema,
  type AgentTurn,
  type AgentTurnEvent,
  AgentTurnSchema,
} from "../gen/gestalt/provider/v1/agent_pb.js";
import type { JsonObject } from "../json.js";
import type { InteractionRecord, SessionRecord, TurnRecord } from "./records.js";
import { isTerminal } from "./status.js";

const stamp = (date: Date | undefined) => date && timestampFromDate(date);

export function sessionView(providerName: string, session: SessionRecord): AgentSession {
  const { id, model, clientRef, state, metadata, createdBy } = session;
  return create(AgentSessionSchema, {
    ...{ id, providerName, model, clientRef, state, metadata, createdBy },
    createdAt: stamp(session.createdAt),
    updatedAt: stamp(session.updatedAt),
    lastTurnAt: stamp(session.lastTurnAt),
  });
}

/** `input` holds the messages and metadata, which are stored apart. A summary has no input. */
export function turnView(providerName: string, turn: TurnRecord, input?: AgentTurn): AgentTurn {
  const { id, sessionId, model, status, statusMessage, createdBy, executionRef } = turn;
  return create(AgentTurnSchema, {
    ...{ id, sessionId, providerName, model, status, statusMessage, createdBy, executionRef },
    usage: { inputTokens: turn.inputTokens, outputTokens: turn.outputTokens },
    createdAt: stamp(turn.createdAt),
    startedAt: stamp(turn.startedAt),
    completedAt: stamp(turn.completedAt),
    messages: input?.messages,
    metadata: input?.metadata,
    outputText: input && turn.outputText,
    structuredOutput: input && turn.structuredOutput,
  });
}

export function interactionView(
  interaction: InteractionRecord,
  turn: TurnRecord,
): AgentInteraction {
  const { id, turnId, sessionId, type, title, prompt, request, resolution } = interaction;
  const unresolved = isTerminal(turn.status)
    ? AgentInteractionState.CANCELED
    : AgentInteractionState.PENDING;
  return create(AgentInteractionSchema, {
    ...{ id, turnId, sessionId, type, title, prompt, request, resolution },
    state: resolution ? AgentInteractionState.RESOLVED : unresolved,
    createdAt: stamp(interaction.createdAt),
    resolvedAt: stamp(interaction.resolvedAt),
  });
}

/** An event that has no place in its turn's sequence yet: `seq` is set when it is committed. */
export function newEvent(
  source: string,
  turnId: string,
  type: string,
  data: JsonObject,
): AgentTurnEvent {
  return {
    $typeName: "gestalt.provider.v1.AgentTurnEvent",
    id: randomUUID(),
    turnId,
    seq: 0n,
    type,
    source,
    visibility: "public",
    data,
    createdAt: timestampNow(),
  };
}

export const isDelta = ({ type }: { readonly type: string }): boolean =>
  type === "assistant.delta" || type === "reasoning.delta";
