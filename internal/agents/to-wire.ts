import { fromJson } from "@bufbuild/protobuf";
import { timestampFromDate, ValueSchema } from "@bufbuild/protobuf/wkt";
import { messageToWire } from "../../sdk/agent/messages.js";
import {
  INTERACTION_STATES,
  INTERACTION_TYPES,
  SESSION_STATES,
  TURN_STATUSES,
} from "../../sdk/agent/wire.js";
import type { Interaction, Session, Turn, TurnEvent } from "../../sdk/client/schemas/agents.js";
import type { JsonValue } from "../../sdk/json.js";

const timestamp = (time: string | undefined) =>
  time ? timestampFromDate(new Date(time)) : undefined;
const value = (json: JsonValue | undefined) =>
  json === undefined ? undefined : fromJson(ValueSchema, json);

export const sessionToWire = ({ provider, ...session }: Session) => ({
  ...session,
  providerName: provider,
  state: SESSION_STATES.wireOf(session.state),
  createdAt: timestamp(session.createdAt),
  updatedAt: timestamp(session.updatedAt),
  lastTurnAt: timestamp(session.lastTurnAt),
});

export const turnToWire = ({ provider, ...turn }: Turn) => ({
  ...turn,
  providerName: provider,
  status: TURN_STATUSES.wireOf(turn.status),
  messages: turn.messages.map(messageToWire),
  createdAt: timestamp(turn.createdAt),
  startedAt: timestamp(turn.startedAt),
  completedAt: timestamp(turn.completedAt),
});

export const eventToWire = ({ display, ...event }: TurnEvent) => ({
  ...event,
  seq: BigInt(event.seq),
  createdAt: timestamp(event.createdAt),
  display: display && {
    ...display,
    input: value(display.input),
    output: value(display.output),
    error: value(display.error),
  },
});

export const interactionToWire = (interaction: Interaction, sessionId: string) => ({
  ...interaction,
  sessionId,
  type: INTERACTION_TYPES.wireOf(interaction.type),
  state: INTERACTION_STATES.wireOf(interaction.state),
  createdAt: timestamp(interaction.createdAt),
  resolvedAt: timestamp(interaction.resolvedAt),
});
