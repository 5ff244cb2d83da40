import type { Lifecycle } from "../../provider/provider.js";
import type { Change } from "../client.js";

type Eventually<T> = T | Promise<T>;

/**
 * A space is a set of keys in byte order. It is named `<store>:records` or `<store>:<index id>`,
 * but for `:stores`, which holds the schemas. A space exists while it has a key.
 */
export interface BackendAddress {
  readonly space: string;
  readonly key: Uint8Array;
}

export interface BackendRange {
  readonly space: string;
  /** Included. */
  readonly from: Uint8Array;
  /** Excluded, and greater than `from`. */
  readonly to: Uint8Array;
}

export interface BackendScan extends BackendRange {
  readonly reverse: boolean;
  readonly limit: number;
  readonly maxBytes: number;
}

export interface BackendEntry {
  readonly key: Uint8Array;
  readonly value: Uint8Array;
}

/** In both fields, null is "no such key" and undefined is "does not apply". */
export interface BackendMutation extends BackendAddress {
  /** What the key must hold for the commit to go ahead. */
  readonly expected: Uint8Array | null | undefined;
  /** What the key holds afterwards. */
  readonly value: Uint8Array | null | undefined;
}

/** All spaces as they were at one moment, whatever is committed later. */
export interface BackendSnapshot extends Pick<IndexedDBBackend, "get" | "scan" | "count"> {
  close(): Eventually<void>;
}

/**
 * Ordered bytes with an atomic, conditional write. Records, indexes, cursors, transactions and
 * group commit are built on it. Reads must see every commit that has returned, and no part of one
 * that has not happened.
 */
export interface IndexedDBBackend extends Lifecycle {
  /** The most mutations that one commit takes, where the database has such a limit. */
  readonly maxMutations?: number;
  /** The values in order, null for none. May stop once those so far hold `maxBytes`. */
  get(addresses: readonly BackendAddress[], maxBytes: number): Eventually<(Uint8Array | null)[]>;
  /** The first `limit` entries. May stop once the values so far hold `maxBytes`. */
  scan(scan: BackendScan): Eventually<BackendEntry[]>;
  count(range: BackendRange): Eventually<number>;
  /**
   * Applies every mutation durably and returns true; or, where a key does not hold what is
   * expected, applies none and returns false. No key comes twice. Throw `resource_exhausted` or
   * `invalid_argument` only if nothing was applied. `changes` is for telling other processes.
   */
  commit(mutations: readonly BackendMutation[], changes: readonly Change[]): Eventually<boolean>;
  /** Called once. Reports the commits of other processes; with no argument if it knows no more. */
  watch?(report: (changes?: readonly Change[]) => void): void;
  /** The database's own clock, in milliseconds since 1970. Without it, this machine's is used. */
  now?(): Eventually<number>;
  /** For backups. It must hold up no commit. */
  snapshot?(): Eventually<BackendSnapshot>;
}
