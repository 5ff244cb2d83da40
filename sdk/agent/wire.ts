import { toJson } from "@bufbuild/protobuf";
import { type Timestamp, timestampDate, type Value, ValueSchema } from "@bufbuild/protobuf/wkt";
import type { Interaction, Session, Turn, TurnEvent } from "../client/schemas/agents.js";
import {
  type AgentActor,
  AgentExecutionStatus,
  type AgentInteraction,
  AgentInteractionState,
  AgentInteractionType,
  type AgentSession,
  AgentSessionState,
  type AgentTurn,
  type AgentTurnDisplay,
  type AgentTurnEvent,
} from "../gen/gestalt/provider/v1/agent_pb.js";
import type { Subject } from "../plugin/subject.js";
import { displayOf } from "./display.js";
import { messageFromWire } from "./messages.js";

/** The API's names for a protocol enum. A value that has none reads as the first. */
class EnumNames<Name extends string, Wire> {
  readonly #entries: readonly [readonly [Name, Wire], ...(readonly [Name, Wire])[]];

  constructor(...entries: readonly [readonly [Name, Wire], ...(readonly [Name, Wire])[]]) {
    this.#entries = entries;
  }

  nameOf(wire: Wire): Name {
    return (this.#entries.find(([, value]) => value === wire) ?? this.#entries[0])[0];
  }

  /** Undefined for the protocol's "unspecified". */
  optionalNameOf(wire: Wire): Name | undefined {
    return this.#entries.find(([, value]) => value === wire)?.[0];
  }

  wireOf(name: Name | undefined): Wire | undefined {
    return this.#entries.find(([known]) => known === name)?.[1];
  }
}

export const SESSION_STATES = new EnumNames<Session["state"], AgentSessionState>(
  ["active", AgentSessionState.ACTIVE],
  ["archived", AgentSessionState.ARCHIVED],
);

export const TURN_STATUSES = new EnumNames<Turn["status"], AgentExecutionStatus>(
  ["pending", AgentExecutionStatus.PENDING],
  ["running", AgentExecutionStatus.RUNNING],
  ["waiting_for_input", AgentExecutionStatus.WAITING_FOR_INPUT],
  ["succeeded", AgentExecutionStatus.SUCCEEDED],
  ["failed", AgentExecutionStatus.FAILED],
  ["canceled", AgentExecutionStatus.CANCELED],
);

export const INTERACTION_TYPES = new EnumNames<Interaction["type"], AgentInteractionType>(
  ["input", AgentInteractionType.INPUT],
  ["approval", AgentInteractionType.APPROVAL],
  ["clarification", AgentInteractionType.CLARIFICATION],
);

export const INTERACTION_STATES = new EnumNames<Interaction["state"], AgentInteractionState>(
  ["pending", AgentInteractionState.PENDING],
  ["resolved", AgentInteractionState.RESOLVED],
  ["canceled", AgentInteractionState.CANCELED],
);

export function actorToWire({ id, kind, displayName, authSource }: Subject) {
  return { subjectId: id, subjectKind: kind, displayName, authSource };
}

export function sessionFromWire(session: AgentSession, provider: string): Session {
  return {
    id: session.id,
    provider,
    model: session.model || undefined,
    clientRef: session.clientRef || undefined,
    state: SESSION_STATES.nameOf(session.state),
    metadata: session.metadata,
    createdBy: actorFromWire(session.createdBy),
    createdAt: timeOf(session.createdAt),
    updatedAt: timeOf(session.updatedAt ?? session.createdAt),
    lastTurnAt: session.lastTurnAt && timeOf(session.lastTurnAt),
  };
}

export function turnFromWire(turn: AgentTurn, provider: string): Turn {
  const { usage } = turn;
  return {
    id: turn.id,
    sessionId: turn.sessionId,
    provider,
    model: turn.model || undefined,
    status: TURN_STATUSES.nameOf(turn.status),
    messages: turn.messages.map(messageFromWire),
    outputText: turn.outputText || undefined,
    structuredOutput: turn.structuredOutput,
    statusMessage: turn.statusMessage || undefined,
    usage: usage && { inputTokens: usage.inputTokens, outputTokens: usage.outputTokens },
    metadata: turn.metadata,
    createdBy: actorFromWire(turn.createdBy),
    createdAt: timeOf(turn.createdAt),
    startedAt: turn.startedAt && timeOf(turn.startedAt),
    completedAt: turn.completedAt && timeOf(turn.completedAt),
    executionRef: turn.executionRef || undefined,
  };
}

export function eventFromWire(event: AgentTurnEvent): TurnEvent {
  const { id, turnId, type, source, data = {} } = event;
  return {
    id,
    turnId,
    seq: Number(event.seq),
    type,
    source,
    visibility: event.visibility || "public",
    data,
    createdAt: timeOf(event.createdAt),
    display: event.display ? displayFromWire(event.display) : displayOf(type, data),
  };
}

export function interactionFromWire(interaction: AgentInteraction): Interaction {
  return {
    id: interaction.id,
    turnId: interaction.turnId,
    type: INTERACTION_TYPES.nameOf(interaction.type),
    state: INTERACTION_STATES.nameOf(interaction.state),
    title: interaction.title || undefined,
    prompt: interaction.prompt || undefined,
    request: interaction.request,
    resolution: interaction.resolution,
    createdAt: timeOf(interaction.createdAt),
    resolvedAt: interaction.resolvedAt && timeOf(interaction.resolvedAt),
  };
}

function actorFromWire(actor: AgentActor | undefined): Session["createdBy"] {
  const { subjectId = "", subjectKind = "", displayName, authSource = "" } = actor ?? {};
  return { subjectId, subjectKind, displayName: displayName || undefined, authSource };
}

function displayFromWire(display: AgentTurnDisplay): TurnEvent["display"] {
  const json = (value: Value | undefined) =>
    value?.kind.case ? toJson(ValueSchema, value) : undefined;
  return {
    kind: display.kind || undefined,
    phase: display.phase || undefined,
    text: display.text || undefined,
    label: display.label || undefined,
    ref: display.ref || undefined,
    parentRef: display.parentRef || undefined,
    input: json(display.input),
    output: json(display.output),
    error: json(display.error),
    action: display.action || undefined,
    format: display.format || undefined,
    language: display.language || undefined,
  };
}

const timeOf = (time: Timestamp | undefined): string =>
  (time ? timestampDate(time) : new Date(0)).toISOString();
