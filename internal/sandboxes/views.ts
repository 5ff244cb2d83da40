import type * as shapes from "../../sdk/client/schemas/sandboxes.js";
import type { SandboxRecord, SnapshotRecord } from "../store/index.js";
import { hasEnded } from "../store/sandbox-records.js";
import type { Gates } from "./gates.js";

/** The session length, interactions and commands at which each third of the score is full. */
const FULLY_ENGAGED = { lengthMs: 1_800_000, interactions: 20, commands: 10 };

export const timeOf = (ms: number) => new Date(ms).toISOString();
export const rounded = (value: number) => Math.round(value * 100) / 100;

/** The status of one that has been made, has not ended, and is not in use. */
export function restingStatus({ state, usage }: SandboxRecord) {
  if (state === "suspended") return state;
  return usage.firstExecAt === undefined && usage.messages === 0 ? "ready" : "idle";
}

export function sandboxView(record: SandboxRecord, gates: Gates): shapes.Sandbox {
  const { id, provider, image, template, snapshot, workdir, sessionId, cleanup, metadata } = record;
  const { state, step, message, allowedHosts, idleTimeoutMs } = record;
  const isRunning = state === "active" && (gates.isInUse(id) || record.users.length > 0);
  const isLeft = hasEnded(record) && step !== undefined && record.failures !== undefined;
  return {
    ...{ id, provider },
    status: state !== "active" ? state : isRunning ? "running" : restingStatus(record),
    statusMessage: isLeft ? `${message}; its runtime has not removed it yet` : message,
    ...{ image, template, snapshot, workdir, sessionId, cleanup, metadata, idleTimeoutMs },
    egress: allowedHosts && { allowedHosts: [...allowedHosts] },
    routing: record.routing,
    metrics: metricsOf(record),
    createdAt: timeOf(record.createdAt),
    lastUsedAt: timeOf(record.lastUsedAt),
    expiresAt: timeOf(record.expiresAt),
  };
}

export function metricsOf({ usage, createdAt, endedAt }: SandboxRecord): shapes.SandboxMetrics {
  const { provisionMs, firstExecAt, lastExecMs, execs, streams, messages } = usage;
  const average = (sum: number, count: number) => (count > 0 ? rounded(sum / count) : undefined);
  const sessionLengthMs = Math.max(0, (endedAt ?? Date.now()) - createdAt);
  const commands = execs + streams;
  const interactionCount = commands + messages;
  const engagement =
    Math.min(1, sessionLengthMs / FULLY_ENGAGED.lengthMs) +
    Math.min(1, interactionCount / FULLY_ENGAGED.interactions) +
    Math.min(1, commands / FULLY_ENGAGED.commands);
  return {
    provisionTimeMs: provisionMs,
    timeToFirstExecMs: firstExecAt === undefined ? undefined : firstExecAt - createdAt,
    lastExecLatencyMs: lastExecMs,
    averageExecLatencyMs: average(usage.execMs, execs),
    averageStreamOpenLatencyMs: average(usage.streamOpenMs, streams),
    ...{ sessionLengthMs, execCount: commands, streamCount: streams, interactionCount },
    engagementScore: rounded(engagement / 3),
  };
}

export function snapshotView(record: SnapshotRecord): shapes.Snapshot {
  const { id, sandboxId, provider, originStatus, createdAt } = record;
  return { id, sandboxId, provider, originStatus, createdAt: timeOf(createdAt) };
}
