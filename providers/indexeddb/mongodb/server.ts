import { setTimeout as delay } from "node:timers/promises";
import { GestaltError } from "gestaltd/sdk";
import {
  type ClientSession,
  type Collection,
  type Db,
  MongoClient,
  MongoError,
  MongoServerError,
  ReadConcern,
} from "mongodb";
import { parseUri, type Uri } from "./uri.js";

export interface Config {
  readonly uri: string;
  readonly database?: string;
  readonly timeoutSeconds?: number;
}

/** The one document that every commit writes. */
export interface State {
  readonly _id: string;
  readonly format: number;
  readonly commits: number;
}

export const STATE = { collection: "gestalt_state", _id: "state", format: 1 } as const;

/** These win over the URI's options. */
const DURABLE = {
  readPreference: "primary",
  writeConcern: { w: "majority", journal: true },
} as const;

const MAX_BACKOFF_MS = 50;
/** A commit looks for an abandoned one in its way each time that it has been tried so often. */
const SUSPICIOUS_ATTEMPTS = 8;

const SNAPSHOT_TOO_OLD = 239;
const TRANSACTION_TOO_LARGE_FOR_CACHE = 388;

/** The connections to a deployment, with a deadline on each call and errors that are safe to show. */
export class Server {
  readonly client: MongoClient;
  readonly db: Db;
  readonly state: Collection<State>;
  /** Where the database is, for messages. */
  readonly label: string;
  readonly #uri: Uri;
  readonly #appName: string;
  readonly #timeoutMs: number;
  /** Waits and retries end a little before the deadline, so that the caller learns their reason. */
  readonly #patienceMs: number;

  constructor({ uri, database, timeoutSeconds = 10 }: Config) {
    this.#uri = parseUri(uri);
    const name = database ?? (this.#uri.database || "gestalt");
    this.label = `"${name}" at ${this.#uri.hosts}`;
    this.#timeoutMs = Math.ceil(timeoutSeconds * 1000);
    this.#patienceMs = Math.ceil(this.#timeoutMs * 0.9);
    this.#appName = `gestaltd ${name}`;
    try {
      this.client = new MongoClient(uri, {
        appName: this.#appName,
        // The driver ignores timeoutMS. These end the work of a call that has passed its deadline.
        socketTimeoutMS: this.#timeoutMs,
        waitQueueTimeoutMS: this.#timeoutMs,
        connectTimeoutMS: this.#timeoutMs,
        serverSelectionTimeoutMS: this.#patienceMs,
        // A monitor that polls can wait for ever on a connection that closes as it writes.
        serverMonitoringMode: "stream",
      });
      this.db = this.client.db(name, { ...DURABLE, readConcern: new ReadConcern("majority") });
    } catch (error) {
      throw new GestaltError("invalid_argument", `uri is not valid: ${this.reasonOf(error)}`);
    }
    this.state = this.db.collection(STATE.collection);
  }

  /**
   * Commits what `work` does, unless that aborts. The driver's withTransaction has the same rules
   * for retries, but follows them for two minutes, long after the caller was told of a failure.
   */
  transaction<T>(work: (session: ClientSession) => Promise<T>): Promise<T> {
    const began = performance.now();
    const backOff = async (error: unknown, label: string, attempt: number) => {
      if (!(error instanceof MongoError && error.hasErrorLabel(label))) throw error;
      const ms = Math.random() * Math.min(2 ** attempt, MAX_BACKOFF_MS);
      if (performance.now() + ms - began >= this.#patienceMs) throw error;
      await delay(ms);
    };
    // The server applies a transaction once, however often it is told to commit it.
    const commit = async (session: ClientSession) => {
      if (performance.now() - began >= this.#timeoutMs) throw this.#late();
      for (let attempt = 1; ; attempt++) {
        try {
          return await session.commitTransaction();
        } catch (error) {
          await backOff(error, "UnknownTransactionCommitResult", attempt);
        }
      }
    };
    return this.client.withSession(async (session) => {
      for (let attempt = 1; ; attempt++) {
        session.startTransaction({ ...DURABLE, readConcern: { level: "snapshot" } });
        try {
          const result = await work(session);
          if (session.inTransaction()) await commit(session);
          return result;
        } catch (error) {
          if (session.inTransaction()) await session.abortTransaction();
          await backOff(error, "TransientTransactionError", attempt);
          // Where this is not allowed, the server's own time limit ends the other transaction.
          if (attempt % SUSPICIOUS_ATTEMPTS === 0) await this.#abortAbandoned().catch(() => {});
        }
      }
    });
  }

  /**
   * A transaction outlives its connection by a minute, so a process that was killed or froze in a
   * commit would hold up all others. To abort one is always safe: a live owner tries again.
   */
  async #abortAbandoned(): Promise<void> {
    const admin = this.client.db("admin", { ...DURABLE, readConcern: new ReadConcern("local") });
    const abandoned = {
      type: "idleSession",
      appName: this.#appName,
      "transaction.timeInactiveMicros": { $gt: (this.#timeoutMs / 2) * 1000 },
    };
    const sessions = await admin
      .aggregate([{ $currentOp: { allUsers: false, idleSessions: true } }, { $match: abandoned }])
      .toArray();
    // An empty list would mean all of this user's sessions.
    if (sessions.length === 0) return;
    await admin.command({ killSessions: sessions.map(({ lsid }) => ({ id: lsid.id })) });
  }

  /** The error has no `cause`, since the driver's may quote the URI. */
  async attempt<T>(action: string, work: () => Promise<T>): Promise<T> {
    let timer: NodeJS.Timeout | undefined;
    const deadline = new Promise<never>((_, reject) => {
      timer = setTimeout(() => reject(this.#late()), this.#timeoutMs);
    });
    try {
      return await Promise.race([work(), deadline]);
    } catch (error) {
      const isTooLarge = codeOf(error) === TRANSACTION_TOO_LARGE_FOR_CACHE;
      throw new GestaltError(
        isTooLarge ? "resource_exhausted" : "unavailable",
        `cannot ${action} the database: ${this.reasonOf(error)}`,
      );
    } finally {
      clearTimeout(timer);
    }
  }

  reasonOf(error: unknown): string {
    if (error instanceof GestaltError) return error.message;
    if (codeOf(error) === SNAPSHOT_TOO_OLD) {
      return "the server no longer has the snapshot; raise its minSnapshotHistoryWindowInSeconds above the time that a backup takes";
    }
    return this.#uri.redact(error instanceof Error ? error.message : String(error));
  }

  #late(): GestaltError {
    return new GestaltError("unavailable", `no answer within ${this.#timeoutMs / 1000} s`);
  }
}

export function codeOf(error: unknown): unknown {
  return error instanceof MongoServerError ? error.code : undefined;
}
