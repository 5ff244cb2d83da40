const KIB = 1024;
const MIB = 1024 * KIB;
const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;

export const COMMAND_TIMEOUT_MS = 2 * MINUTE_MS;
export const MAX_COMMAND_TIMEOUT_MS = 24 * HOUR_MS;
/** Of standard output and of standard error, each. */
export const MAX_OUTPUT_BYTES = MIB;
export const MAX_STREAMED_BYTES = 64 * MIB;
/** Linux takes no longer argument or variable, with its final NUL. */
export const MAX_ARGUMENT_BYTES = 128 * KIB - 1;
export const MAX_ENV_BYTES = 256 * KIB;
export const MAX_ARGV_BYTES = MIB;
/** It has to fit in one message. */
export const MAX_STDIN_BYTES = 8 * MIB;
export const MAX_PATH_BYTES = 4095;
export const MAX_FILE_BYTES = 1024 * MIB;
export const MAX_METADATA_BYTES = 16 * KIB;

/** For one sandbox, at one daemon. */
export const MAX_OPEN = { command: 64, "file call": 64, connection: 256 } as const;
export const MAX_WAITING = 256;
export const MAX_REFS = 100;
export const MAX_PORT_TOKENS = 100;
export const PORT_TOKEN_MS = HOUR_MS;

/** Of a command, and of each stream of its output, in a transcript. */
export const MAX_RECORDED_BYTES = 4 * KIB;
export const MAX_MESSAGE_BYTES = 64 * KIB;
/** Unless `ttl` is longer, or `maxTtl` shorter. */
export const WORKSPACE_TTL_MS = 7 * 24 * HOUR_MS;
export const KEEP_ENDED_MS = 7 * 24 * HOUR_MS;

/**
 * How long the removal of a sandbox is left to a replica that can reach it. After that it no longer
 * counts towards a quota, and is a stray on its machine.
 */
export const REMOVAL_WAIT_MS = MINUTE_MS;
/** How long a suspend or a snapshot waits for commands and file calls. */
export const DRAIN_MS = 5000;
/** For each call that makes, suspends, resumes, copies or removes. An image may have to be pulled. */
export const STEP_TIMEOUT_MS = 10 * MINUTE_MS;
export const TRANSFER_TIMEOUT_MS = 30 * MINUTE_MS;
