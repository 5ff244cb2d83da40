import type {
  AgentExecutionStatus,
  AgentInteractionType,
  AgentSessionState,
} from "../gen/gestalt/provider/v1/agent_pb.js";
import type { JsonObject } from "../json.js";

// These shapes are a stored format: a change to them needs a new FORMAT_VERSION and a migration.
export const FORMAT_VERSION = 1;

export type Actor = {
  subjectId: string;
  subjectKind: string;
  displayName: string;
  authSource: string;
};

export type SessionRecord = {
  id: string;
  /** Replaced by every write, which names the one that it read as a precondition. */
  revision: string;
  owner: string;
  createdBy: Actor;
  model: string;
  clientRef: string;
  state: AgentSessionState;
  metadata?: JsonObject;
  providerOptions?: JsonObject;
  turnCount: number;
  createdAt: Date;
  updatedAt: Date;
  lastTurnAt?: Date;
};

/** The part of a turn that changes. It stays small while the turn runs, as each commit checks it. */
export type TurnRecord = {
  id: string;
  /** Replaced by every write of this record, and a precondition of every write for the turn. */
  revision: string;
  sessionId: string;
  /** The turn's place in its session, from 1. */
  ordinal: number;
  /** The session's id until the turn ends, so that one index lists just the unfinished turns. */
  activeIn?: string;
  /** The worker that runs the turn. */
  worker: string;
  /** The fencing token. Each takeover adds one, and a worker with an older one writes nothing. */
  fence: number;
  status: AgentExecutionStatus;
  /** The last event as of this record's last write. Later events are streamed text. */
  seq: number;
  /** Takeovers since the turn last made progress. */
  resumes: number;
  workedMs: number;
  inputTokens: number;
  outputTokens: number;
  model: string;
  executionRef: string;
  createdBy: Actor;
  createdAt: Date;
  startedAt?: Date;
  completedAt?: Date;
  statusMessage?: string;
  outputText?: string;
  structuredOutput?: JsonObject;
};

/** An encoded protocol message: a turn's input, or one of its events. */
export type BytesRecord = { id: string; bytes: Uint8Array };

/** A finished step of a running turn. The order is the step's place among the turn's commits. */
export type JournalRecord = { id: string; order: number; json: string };

/** What a finished turn added to its session's conversation. */
export type RepliesRecord = {
  id: string;
  turnId: string;
  ordinal: number;
  json: string;
  /** The database refused a record that large, so `json` is empty and the turn's events tell. */
  inEvents?: true;
};

/** One that is unresolved when its turn ends counts as cancelled. */
export type InteractionRecord = {
  id: string;
  turnId: string;
  sessionId: string;
  type: AgentInteractionType;
  title: string;
  prompt: string;
  request?: JsonObject;
  resolution?: JsonObject;
  createdAt: Date;
  resolvedAt?: Date;
};

export type IdempotencyRecord = { id: string; objectId: string };

export type WorkerRecord = {
  id: string;
  machine: string;
  pid: number;
  /** Each renewal adds one. */
  beat: number;
  /** By the database's clock. A worker of an earlier release writes none, and reads only `beat`. */
  renewedAt?: Date;
};

/** Keys of the form `<parent>/<child>`, which sort by parent and then by child. */
export const childKey = (parent: string, child: string | number): string =>
  `${parent}/${typeof child === "number" ? String(child).padStart(16, "0") : child}`;

/** "0" is the character after "/". */
export const childrenOf = (parent: string) => ({
  lower: `${parent}/`,
  upper: `${parent}0`,
  upperOpen: true,
});
