const MIB = 1024 * 1024;

/** From a task's end. */
export const RETENTION_MS = 30 * 24 * 3_600_000;
/** One more deletes the oldest that has ended. */
export const MAX_TASKS_PER_SUBJECT = 1000;
export const MAX_QUEUED_MESSAGES = 16;
/** The follow-ups whose idempotency keys are remembered. */
export const MAX_MESSAGE_KEYS = 32;
/** Past this, a task's stream takes only the events that change its state. */
export const MAX_STREAM_SIZE = 64 * MIB;
/** Past this, a task takes no follow-up and no retry. */
export const MAX_RESUMABLE_SIZE = 2 * MAX_STREAM_SIZE;
export const MAX_EVENT_SIZE = MIB;
/** For one step. */
export const MAX_LOG_LINES = 500;
export const MAX_LINE_LENGTH = 4000;
export const MAX_OUTPUT_LENGTH = 16_000;
