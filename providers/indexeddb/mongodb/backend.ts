import { setTimeout as delay } from "node:timers/promises";
import {
  type BackendAddress,
  type BackendMutation,
  type BackendRange,
  type BackendScan,
  type BackendSnapshot,
  GestaltError,
  type IndexedDBBackend,
} from "gestaltd/sdk";
import type { ClientSession } from "mongodb";
import { Entries } from "./entries.js";
import { prepare } from "./prepare.js";
import { type Config, Server, STATE } from "./server.js";

const POLL_MS = 100;

/** A MongoDB database that any number of processes share. */
export class MongoBackend implements IndexedDBBackend {
  readonly #server: Server;
  readonly #entries: Entries;
  /** The number of the last commit that this process made or reported, with all before it. */
  #known: number | undefined;
  #closed = false;

  static async open(config: Config): Promise<MongoBackend> {
    const server = new Server(config);
    try {
      await server.client.connect();
      await prepare(server);
      return new MongoBackend(server);
    } catch (error) {
      await server.client.close();
      const message = `cannot open the database ${server.label}: ${server.reasonOf(error)}`;
      throw new GestaltError("failed_precondition", message);
    }
  }

  private constructor(server: Server) {
    this.#server = server;
    this.#entries = new Entries(server.db);
  }

  get(addresses: readonly BackendAddress[], maxBytes: number) {
    return this.#server.attempt("read", () => this.#entries.get(addresses, maxBytes));
  }

  scan(scan: BackendScan) {
    return this.#server.attempt("read", () => this.#entries.scan(scan));
  }

  count(range: BackendRange) {
    return this.#server.attempt("read", () => this.#entries.count(range));
  }

  async commit(mutations: readonly BackendMutation[]): Promise<boolean> {
    const server = this.#server;
    const work = async (session: ClientSession) => {
      const turn = await this.#takeTurn(session);
      const entries = new Entries(server.db, session);
      if (await entries.hold(mutations)) return entries.write(mutations).then(() => turn);
      await session.abortTransaction();
      return undefined;
    };
    const turn = await server.attempt("write to", () => server.transaction(work));
    if (turn === undefined) return false;
    if (this.#known === turn - 1) this.#known = turn;
    return true;
  }

  watch(report: () => void): void {
    void this.#follow(report);
  }

  now(): Promise<number> {
    return this.#server.attempt("use", async () => {
      const { localTime } = await this.#server.db.command({ hello: 1 });
      if (localTime instanceof Date) return localTime.getTime();
      throw new Error("it does not tell its time");
    });
  }

  async checkHealth(): Promise<void> {
    await this.#commits();
  }

  async snapshot(): Promise<BackendSnapshot> {
    const session = this.#server.client.startSession({ snapshot: true });
    const entries = new Entries(this.#server.db, session);
    const read = <T>(work: () => Promise<T>) => this.#server.attempt("read a snapshot of", work);
    const snapshot: BackendSnapshot = {
      get: (addresses, maxBytes) => read(() => entries.get(addresses, maxBytes)),
      scan: (scan) => read(() => entries.scan(scan)),
      count: (range) => read(() => entries.count(range)),
      close: () => session.endSession(),
    };
    try {
      // The first read fixes the moment.
      await snapshot.get([{ space: "", key: Buffer.of() }], 1);
      return snapshot;
    } catch (error) {
      await snapshot.close();
      throw error;
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#server.client.close();
  }

  /**
   * Transactions conflict only over what both write, so two could each change what the other only
   * read or found absent. As all write this document first, no two that overlap can both commit.
   */
  async #takeTurn(session: ClientSession): Promise<number> {
    const state = await this.#server.state.findOneAndUpdate(
      { _id: STATE._id, format: STATE.format },
      { $inc: { commits: 1 } },
      { session, returnDocument: "after" },
    );
    if (!state) throw replaced();
    return state.commits;
  }

  #commits(): Promise<number> {
    return this.#server.attempt("use", async () => {
      const state = await this.#server.state.findOne({ _id: STATE._id });
      if (state?.format !== STATE.format) throw replaced();
      return state.commits;
    });
  }

  async #follow(report: () => void): Promise<void> {
    while (!this.#closed) {
      // The health check says what is wrong, and a missed report only delays.
      const commits = await this.#commits().catch(() => this.#known);
      if (commits !== this.#known) {
        this.#known = commits;
        report();
      }
      await delay(POLL_MS, undefined, { ref: false });
    }
  }
}

const replaced = () =>
  new GestaltError("unavailable", "it was dropped or changed its format; restart gestaltd");
