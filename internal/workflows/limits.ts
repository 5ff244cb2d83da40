/** Of each kind, for one subject. */
export const MAX_DEFINITIONS = 20_000;
/** Of a target, an event or a signal, as JSON. */
export const MAX_PAYLOAD_BYTES = 256 * 1024;

/** For all that providers are told of one change. */
export const PUSH_TIMEOUT_MS = 10_000;
/** Longer than that, so that nobody takes over from a daemon whose calls may still arrive. */
export const HOLD_MS = 12_000;
/** How often unfinished changes are looked for, and how long one that failed is left alone. */
export const SWEEP_MS = 5000;
/** How often an authority that no definition uses is checked for runs that still need it. */
export const AUTHORITY_GRACE_MS = 10 * 60_000;
export const CALLS_AT_ONCE = 16;
