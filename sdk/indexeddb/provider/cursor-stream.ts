import type { MessageInitShape } from "@bufbuild/protobuf";
import { GestaltError } from "../../errors.js";
import {
  type CursorClientMessage,
  type CursorCommand,
  CursorDirection,
  type CursorResponseSchema,
  type KeyValue,
  type OpenCursorRequest,
  type Record as WireRecord,
} from "../../gen/gestalt/provider/v1/indexeddb_pb.js";
import type { CallContext } from "../../rpc/index.js";
import { MAX_PAGE_RECORDS } from "../limits.js";
import { fieldOf } from "../preconditions.js";
import { toTypedValue } from "../values.js";
import type { Database } from "./database.js";
import { BEYOND, type EncodedKey, encodeKeyValue, joinKeys } from "./keys.js";
import { eachRow, firstRow, idOf, type Row } from "./reads.js";
import { invalid } from "./schema.js";
import {
  after,
  atOrAbove,
  below,
  indexKeyOf,
  required,
  type Selection,
  select,
} from "./selection.js";
import { deleteRecord, writeRecord } from "./writes.js";

type Response = MessageInitShape<typeof CursorResponseSchema>;

const done = (value: boolean): Response => ({ result: { case: "done", value } });

export async function* serveCursor(
  database: Database,
  frames: AsyncIterable<CursorClientMessage>,
  call: CallContext,
): AsyncGenerator<Response> {
  let cursor: ServedCursor | undefined;
  for await (const { msg } of frames) {
    if (!cursor && msg.case === "open") {
      const query = { ...msg.value, index: msg.value.index || undefined };
      cursor = new ServedCursor(database, msg.value, await select(database.reader, query), call);
      yield done(false);
    } else if (cursor && msg.case === "command") {
      if (msg.value.command.case === "close") return;
      yield await cursor.obey(msg.value);
    } else {
      throw invalid("a cursor takes one `open`, and then commands");
    }
  }
}

/** Only a position: it holds no lock and no snapshot, and each move reads what is committed. */
class ServedCursor {
  readonly #database: Database;
  readonly #call: CallContext;
  readonly #keysOnly: boolean;
  readonly #reverse: boolean;
  readonly #unique: boolean;
  #unread: Selection;
  #row: Row | undefined;

  constructor(
    database: Database,
    open: OpenCursorRequest,
    selection: Selection,
    call: CallContext,
  ) {
    const { CURSOR_NEXT_UNIQUE, CURSOR_PREV, CURSOR_PREV_UNIQUE } = CursorDirection;
    const { direction } = open;
    if (!(direction in CursorDirection)) throw invalid(`${direction} is no cursor direction`);
    this.#database = database;
    this.#call = call;
    this.#keysOnly = open.keysOnly;
    this.#reverse = direction === CURSOR_PREV || direction === CURSOR_PREV_UNIQUE;
    this.#unique = direction === CURSOR_NEXT_UNIQUE || direction === CURSOR_PREV_UNIQUE;
    this.#unread = selection;
  }

  async obey({ command }: CursorCommand): Promise<Response> {
    switch (command.case) {
      case "next":
        return this.#advance(1);
      case "advance":
        if (command.value < 1) throw invalid("a cursor advances by 1 or more");
        return this.#advance(command.value);
      case "continueToKey":
        this.#seek(command.value.key);
        return this.#advance(1);
      case "update":
        return this.#update(command.value);
      case "delete": {
        const { store } = this.#unread;
        const { id } = this.#current();
        await this.#database.write([store], this.#call, (draft) => deleteRecord(draft, store, id));
        return done(false);
      }
      default:
        throw invalid("the cursor command is empty");
    }
  }

  #seek(parts: readonly KeyValue[]): void {
    if (parts.length === 0) throw invalid("a cursor cannot continue to an empty key");
    const key = required(joinKeys(parts.map(encodeKeyValue)));
    this.#unread = this.#reverse ? below(this.#unread, key + BEYOND) : atOrAbove(this.#unread, key);
  }

  async #advance(count: number): Promise<Response> {
    this.#row = await (this.#unique ? this.#skipKeys(count) : this.#skipRows(count));
    if (this.#row) return this.#entry(this.#row, this.#row.record);
    this.#unread = below(this.#unread, "");
    return done(true);
  }

  async #skipRows(count: number): Promise<Row | undefined> {
    const step = Math.min(count, MAX_PAGE_RECORDS);
    let left = count;
    for await (const row of eachRow(this.#database.reader, this.#unread, this.#reverse, step)) {
      if (--left > 0) continue;
      this.#unread = after(this.#unread, row.key, this.#reverse);
      return row;
    }
    return undefined;
  }

  /** In either direction, a key stands for the record with the lowest id that has it. */
  async #skipKeys(count: number): Promise<Row | undefined> {
    const { reader } = this.#database;
    for (let left = count; ; left--) {
      const unread = this.#unread;
      const row = await firstRow(reader, unread, this.#reverse);
      if (!row) return undefined;
      const key = this.#keyOf(row);
      this.#unread = this.#reverse ? below(unread, key) : atOrAbove(unread, key + BEYOND);
      if (left > 1) continue;
      if (!this.#reverse) return row;
      return (await firstRow(reader, below(atOrAbove(unread, key), key + BEYOND))) ?? row;
    }
  }

  async #update(update: WireRecord): Promise<Response> {
    const { store } = this.#unread;
    const row = this.#current();
    const record = { ...update, fields: { id: toTypedValue(row.id), ...update.fields } };
    if (idOf(record) !== row.id) throw invalid("an update through a cursor cannot change the id");
    await this.#database.write([store], this.#call, (draft) =>
      writeRecord(draft, { store, record }, "put"),
    );
    return this.#entry(row, record);
  }

  #keyOf(row: Row): EncodedKey {
    const { index } = this.#unread;
    return index ? required(indexKeyOf(index, row.record)) : row.key;
  }

  #entry(row: Row, record: WireRecord): Response {
    const key = (this.#unread.index?.keyPath ?? ["id"]).map((field) => ({
      kind: { case: "scalar" as const, value: fieldOf(row.record, field) ?? {} },
    }));
    const value = { key, primaryKey: row.id, record: this.#keysOnly ? undefined : record };
    return { result: { case: "entry", value } };
  }

  #current(): Row {
    if (this.#row) return this.#row;
    throw new GestaltError("failed_precondition", "the cursor is not at a record");
  }
}
