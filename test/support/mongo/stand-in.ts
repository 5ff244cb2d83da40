import { once } from "node:events";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { BSON, type Document, Long, ObjectId, Timestamp } from "mongodb";
import { type Collection, Documents, Refusal, TRANSIENT, Transaction } from "./documents.js";
import { serveCommands } from "./wire.js";

const MAX_DOCUMENT_BYTES = 16 * 1024 * 1024;
const FIRST_BATCH = 101;

interface Session {
  readonly lsid: Document;
  readonly txnNumber: number;
  readonly transaction: Transaction;
  readonly appName: string;
  usedAt: number;
  isCommitted: boolean;
}

/** Runs in place of a command, which `run` carries out. No reply ends the connection. */
export type Fault = (run: () => Document) => Document | undefined;

/**
 * The primary of a replica set, in memory, written from MongoDB's manual. It has only the commands
 * and the forms of them that the provider sends.
 */
export class MongoStandIn {
  /** Added to the reply to `hello`. */
  hello: Document = {};
  /** By command name. Each is used once. */
  faults: Record<string, Fault[]> = {};
  /** Called with each command but `hello`. */
  observe: ((command: Document, reply: Document | undefined) => void) | undefined;
  readonly #documents = new Documents();
  readonly #collections = new Map<string, { entries: Collection; options: Document }>();
  readonly #sessions = new Map<string, Session>();
  readonly #cursors = new Map<number, Document[]>();
  readonly #sockets = new Set<Socket>();
  readonly #server = createServer((socket) => this.#accept(socket));
  readonly #processId = new ObjectId();
  #host = "";
  #serial = 0;

  async start(): Promise<void> {
    await once(this.#server.listen(0, "127.0.0.1"), "listening");
    this.#host = `127.0.0.1:${(this.#server.address() as AddressInfo).port}`;
  }

  newDatabase(): string {
    return `mongodb://${this.#host}/test_${++this.#serial}?directConnection=true`;
  }

  close(): void {
    this.#server.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  #accept(socket: Socket): void {
    this.#sockets.add(socket.setNoDelay().on("error", () => {}));
    let appName = "";
    serveCommands(socket, (command) => {
      const [name = ""] = Object.keys(command);
      appName ||= command.client?.application?.name;
      if (/^(hello|ismaster)$/i.test(name)) return this.#hello();
      const run = () => {
        try {
          return { ok: 1, ...this.#inSession(name, command, appName) };
        } catch (error) {
          if (error instanceof Refusal) return error.reply;
          throw error;
        }
      };
      const fault = this.faults[name]?.shift();
      const reply = fault ? fault(run) : run();
      this.observe?.(command, reply);
      return reply;
    });
  }

  #hello(): Document {
    return {
      ...{ ok: 1, helloOk: true, ismaster: true, isWritablePrimary: true, localTime: new Date() },
      ...{ setName: "rs0", hosts: [this.#host], minWireVersion: 0, maxWireVersion: 21 },
      ...{ maxBsonObjectSize: MAX_DOCUMENT_BYTES, maxWriteBatchSize: 100_000 },
      ...{ maxMessageSizeBytes: 48_000_000, logicalSessionTimeoutMinutes: 30 },
      topologyVersion: { processId: this.#processId, counter: Long.ZERO },
      ...this.hello,
    };
  }

  #inSession(name: string, command: Document, appName: string): Document {
    const documents = this.#documents;
    const { lsid, txnNumber, readConcern, writeConcern } = command;
    if (command.autocommit !== false) {
      const alone = new Transaction(readConcern?.atClusterTime?.t ?? documents.time);
      const reply = this.#run(name, command, alone);
      if (alone.writes.size > 0) documents.commit(alone);
      if (readConcern?.level !== "snapshot") return reply;
      return { cursor: { ...reply.cursor, atClusterTime: new Timestamp({ t: alone.at, i: 0 }) } };
    }
    const isEnd = name.endsWith("Transaction");
    if ((readConcern && !command.startTransaction) || (writeConcern && !isEnd)) {
      throw new Refusal(72, "A command inside a transaction may not have a concern of its own");
    }
    if (command.startTransaction) {
      this.#abort(lsid);
      const fresh = { transaction: documents.begin(), usedAt: 0, isCommitted: false };
      this.#sessions.set(String(lsid.id), { lsid, txnNumber, appName, ...fresh });
    }
    const session = this.#sessions.get(String(lsid.id));
    const isCurrent = session !== undefined && session.txnNumber === txnNumber;
    if (isCurrent && session.isCommitted && name === "commitTransaction") return {};
    if (!isCurrent || !documents.open.has(session.transaction)) {
      throw new Refusal(251, `Transaction ${txnNumber} has been aborted`, TRANSIENT);
    }
    session.usedAt = performance.now();
    if (name === "abortTransaction") this.#abort(lsid);
    if (name === "commitTransaction") {
      documents.commit(session.transaction);
      session.isCommitted = true;
    }
    try {
      return isEnd ? {} : this.#run(name, command, session.transaction);
    } catch (error) {
      this.#abort(lsid);
      throw error;
    }
  }

  #abort(lsid: Document): void {
    const session = this.#sessions.get(String(lsid.id));
    if (session) this.#documents.open.delete(session.transaction);
  }

  #run(name: string, command: Document, view: Transaction): Document {
    const ns = `${command.$db}.${command[name]}`;
    const collection: Collection = this.#collections.get(ns)?.entries ?? new Map();
    const write = (_id: string, document: Document | null) =>
      this.#documents.write(view, collection, _id, document && { ...document, _id });
    switch (name) {
      case "create":
        if (this.#collections.has(ns)) throw new Refusal(48, "Collection already exists");
        this.#collections.set(ns, { entries: collection, options: command });
        return {};
      case "listCollections": {
        const found = this.#collections.get(`${command.$db}.${command.filter.name}`);
        return this.#batch(ns, found ? [{ ...command.filter, options: found.options }] : []);
      }
      case "find": {
        const found = view.find(collection, command.filter);
        if (command.sort?._id === -1) found.reverse();
        const fields = command.projection && ["_id", ...Object.keys(command.projection)];
        const shown = (document: Document) =>
          fields ? Object.fromEntries(fields.map((at: string) => [at, document[at]])) : document;
        return this.#batch(ns, found.slice(0, command.limit).map(shown), command.batchSize);
      }
      case "getMore": {
        const rest = this.#cursors.get(command.getMore);
        if (!rest) throw new Refusal(43, "cursor not found");
        this.#cursors.delete(command.getMore);
        const from = `${command.$db}.${command.collection}`;
        const { firstBatch, ...cursor } = this.#batch(from, rest, command.batchSize).cursor;
        return { cursor: { ...cursor, nextBatch: firstBatch } };
      }
      case "aggregate": {
        const [first, second] = command.pipeline;
        if (first.$currentOp) return this.#batch(ns, this.#idleSessions(second.$match));
        const n = view.find(collection, first.$match).length;
        return this.#batch(ns, n > 0 ? [{ _id: 1, n }] : []);
      }
      case "insert": {
        const [document] = command.documents;
        if (view.get(collection, document._id)) {
          return { n: 0, writeErrors: [{ index: 0, code: 11000, errmsg: "E11000 duplicate key" }] };
        }
        write(document._id, document);
        return { n: 1 };
      }
      case "update":
        for (const { q, u, upsert } of command.updates) {
          if (upsert || view.get(collection, q._id)) write(q._id, u);
        }
        return { n: command.updates.length };
      case "delete": {
        const found = command.deletes.flatMap(({ q }: Document) => view.find(collection, q));
        for (const { _id } of found) write(_id, null);
        return { n: found.length };
      }
      case "findAndModify": {
        const [before] = view.find(collection, command.query);
        if (!before) return { value: null };
        const after = { ...before };
        for (const [field, by] of Object.entries<number>(command.update.$inc)) after[field] += by;
        write(before._id, after);
        return { value: command.new ? after : before };
      }
      case "killSessions":
        for (const lsid of command.killSessions) this.#abort(lsid);
        return {};
      case "killCursors":
        for (const id of command.cursors) this.#cursors.delete(id);
        return {};
      case "endSessions":
        return {};
      default:
        throw new Refusal(59, `no such command: '${name}'`);
    }
  }

  #idleSessions(match: Document): Document[] {
    const since = performance.now() - match["transaction.timeInactiveMicros"].$gt / 1000;
    return [...this.#sessions.values()]
      .filter(({ transaction }) => this.#documents.open.has(transaction))
      .filter(({ appName, usedAt }) => appName === match.appName && usedAt < since)
      .map(({ lsid }) => ({ type: "idleSession", lsid }));
  }

  #batch(ns: string, found: Document[], most = FIRST_BATCH): Document {
    let [length, bytes] = [0, 0];
    for (const document of found.slice(0, most)) {
      bytes += BSON.calculateObjectSize(document);
      if (bytes > MAX_DOCUMENT_BYTES) break;
      length++;
    }
    const id = length < found.length ? ++this.#serial : 0;
    if (id) this.#cursors.set(id, found.slice(length));
    return { cursor: { ns, id: Long.fromNumber(id), firstBatch: found.slice(0, length) } };
  }
}
