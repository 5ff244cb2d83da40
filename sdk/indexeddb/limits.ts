const MIB = 1024 * 1024;

export const MAX_RECORD_BYTES = 8 * MIB;
/** Of an encoded id, or an index key and its id. It fits a B-tree of PostgreSQL and of MySQL. */
export const MAX_KEY_BYTES = 2048;
export const MAX_NAME_BYTES = 255;
export const MAX_INDEXES = 32;
export const MAX_COLUMNS = 1000;
/** In one transaction, batch or watch. */
export const MAX_STORES = 256;

const DEFAULT_PAGE_RECORDS = 100;
export const MAX_PAGE_RECORDS = 1000;
/** A page ends with the record that reaches this size, so the largest still fits a message. */
export const PAGE_BYTES = 4 * MIB;

export const pageSize = (limit: number) =>
  Math.min(limit || DEFAULT_PAGE_RECORDS, MAX_PAGE_RECORDS);

/** The records and index entries that one batch or transaction may read and write. */
export const MAX_DRAFT_ENTRIES = 100_000;
export const MAX_DRAFT_BYTES = 64 * MIB;

export const TRANSACTION_IDLE_MS = 5000;
export const TRANSACTION_TOTAL_MS = 30_000;

/** Writes and transactions that have begun and are not yet answered. */
export const MAX_OPEN_WRITES = 32_768;
export const MAX_WATCHERS = 4096;
/** A watcher that falls further behind hears only which stores changed. */
export const MAX_UNSENT_CHANGES = 1024;
