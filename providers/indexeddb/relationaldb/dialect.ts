import type { Socket } from "node:net";
import type {
  BackendAddress,
  BackendEntry,
  BackendMutation,
  BackendRange,
  BackendScan,
  IndexedDBBackend,
} from "gestaltd/sdk";

/** The version of the tables. The SDK keeps another for what is in them. */
export const TABLE_FORMAT = 1;

export type Changes = Parameters<IndexedDBBackend["commit"]>[1];
export type Report = (changes?: Changes) => void;

/** `table` is as `Dialect.tableOf` gave it, ready to stand in a statement. */
export type InTable<T> = T & { readonly table: string };

/** What differs between database servers. Deadlines, retries and pooling are not its concern. */
export interface Dialect {
  /** How often a connection that follows commits calls its `poll`. */
  readonly pollMs: number;
  /** How to trust an unknown certificate authority, where that is not by `sslrootcert`. */
  readonly authorityAdvice?: string;
  /** `name` is a db's, made safe to quote. Without one, the table for all that is in no db. */
  tableOf(name?: string): string;
  /**
   * Logs in over `socket`, or over others that end with it, and sets the session up. The caller
   * destroys it to cut things short.
   */
  connect(socket: Socket): Promise<Connection>;
  /** Whether the server rolled the work back for another's sake, so that it is safe to repeat. */
  isConflict(error: unknown): boolean;
}

/** Takes one call at a time, and none after one has failed. */
export interface Connection {
  /** Throws for a setting that cannot work, and returns those that put commits at risk. */
  checkSettings(): Promise<string[]>;
  /** Undefined until `setUp` has finished. */
  format(): Promise<number | undefined>;
  /** Makes what is in no db. Other processes may be doing so too, as with `createTable`. */
  setUp(): Promise<void>;
  createTable(name: string): Promise<void>;

  /** The values of the first addresses, and of at least one. */
  get(addresses: readonly InTable<BackendAddress>[], maxBytes: number): Promise<Value[]>;
  scan(scan: InTable<BackendScan>): Promise<BackendEntry[]>;
  count(range: InTable<BackendRange>): Promise<number>;
  /** The server must never wait for this process while it holds a lock. */
  commit(mutations: readonly InTable<BackendMutation>[], changes: Changes): Promise<boolean>;
  now(): Promise<number>;

  /** All later reads see this moment. */
  beginSnapshot(): Promise<void>;
  /** Reports other processes' commits from now on, as long as `poll` is called and succeeds. */
  follow(report: Report): Promise<{ poll(): Promise<unknown> }>;
  /** Says goodbye, so that the server logs no lost client. */
  end(): void;
}

export type Value = Uint8Array | null;

/** The tables that these rows are in, so that a statement can name each once. */
export function tablesOf(rows: readonly InTable<unknown>[]): string[] {
  return [...new Set(rows.map(({ table }) => table))].sort();
}

export const bufferOf = (bytes: Uint8Array) =>
  Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);

export function codeOf(error: unknown): string {
  return error instanceof Error && "code" in error ? String(error.code) : "";
}
