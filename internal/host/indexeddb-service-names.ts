import { type DescMessage, isMessage, type Message } from "@bufbuild/protobuf";
import { GestaltError } from "../../sdk/errors.js";
import {
  BatchRequestSchema,
  GetTimeRequestSchema,
  ReadPageRequestSchema,
  WatchRequestSchema,
  WatchResponseSchema,
} from "../../sdk/gen/gestalt/ext/v1/indexeddb_pb.js";
import {
  CreateObjectStoreRequestSchema,
  CursorClientMessageSchema,
  DeleteObjectStoreRequestSchema,
  IndexQueryRequestSchema,
  ObjectStoreNameRequestSchema,
  ObjectStoreRangeRequestSchema,
  ObjectStoreRequestSchema,
  RecordRequestSchema,
  TransactionClientMessageSchema,
  TransactionServerMessageSchema,
} from "../../sdk/gen/gestalt/provider/v1/indexeddb_pb.js";
import { MAX_STORES } from "../../sdk/indexeddb/limits.js";
import { decode, encode } from "../../sdk/rpc/index.js";

export interface IndexedDBScope {
  /** Holds no slash. */
  readonly db: string;
  /** Undefined allows every store. */
  readonly objectStores: readonly string[] | undefined;
}

/** Translates the store names of one call, between a scope and the provider's `<db>/<store>`. */
export class StoreNames {
  readonly #scope: IndexedDBScope;
  readonly #seen = new Set<string>();

  constructor(scope: IndexedDBScope) {
    this.#scope = scope;
  }

  /** Decodes the request whole, so that the provider cannot find a name in it that we did not. */
  request(schema: DescMessage, bytes: Uint8Array): Uint8Array {
    const request = decode(schema, bytes);
    this.#scopeRequest(request);
    return encode(schema, request);
  }

  response(schema: DescMessage, bytes: Uint8Array): Uint8Array {
    if (schema === WatchResponseSchema) {
      const response = decode(WatchResponseSchema, bytes);
      for (const change of response.changes) change.store = this.#unscoped(change.store);
      return encode(WatchResponseSchema, response);
    }
    if (schema === TransactionServerMessageSchema) {
      const { msg } = decode(TransactionServerMessageSchema, bytes);
      const error = msg.case === "begin" ? undefined : msg.value?.error;
      if (!error) return bytes;
      error.message = this.#unscopeText(error.message);
      return encode(TransactionServerMessageSchema, { msg });
    }
    return bytes;
  }

  error(error: unknown): unknown {
    if (!(error instanceof GestaltError)) return error;
    return new GestaltError(error.code, this.#unscopeText(error.message), { cause: error });
  }

  #scopeRequest(request: Message): void {
    if (
      isMessage(request, ObjectStoreRequestSchema) ||
      isMessage(request, RecordRequestSchema) ||
      isMessage(request, ReadPageRequestSchema) ||
      isMessage(request, IndexQueryRequestSchema) ||
      isMessage(request, ObjectStoreRangeRequestSchema) ||
      isMessage(request, ObjectStoreNameRequestSchema)
    ) {
      this.#scopeStore(request);
    } else if (isMessage(request, BatchRequestSchema)) {
      for (const precondition of request.preconditions) this.#scopeStore(precondition);
      for (const { operation } of request.writes) this.#scopeStore(operation.value);
    } else if (
      isMessage(request, CreateObjectStoreRequestSchema) ||
      isMessage(request, DeleteObjectStoreRequestSchema)
    ) {
      request.name = this.#scoped(request.name);
    } else if (isMessage(request, WatchRequestSchema)) {
      this.#scopeStores(request);
    } else if (isMessage(request, CursorClientMessageSchema)) {
      if (request.msg.case === "open") this.#scopeStore(request.msg.value);
    } else if (isMessage(request, TransactionClientMessageSchema)) {
      const { msg } = request;
      if (msg.case === "begin") this.#scopeStores(msg.value);
      if (msg.case === "operation") this.#scopeStore(msg.value.operation.value);
    } else if (!isMessage(request, GetTimeRequestSchema)) {
      throw new GestaltError("unimplemented", `a ${request.$typeName} cannot be scoped`);
    }
  }

  #scopeStore(target: { store: string } | undefined): void {
    if (target) target.store = this.#scoped(target.store);
  }

  #scopeStores(target: { stores: string[] }): void {
    target.stores = target.stores.map((store) => this.#scoped(store));
  }

  #scoped(store: string): string {
    const { db, objectStores } = this.#scope;
    if (store === "") throw new GestaltError("invalid_argument", "an object store needs a name");
    if (objectStores && !objectStores.includes(store)) {
      throw new GestaltError(
        "permission_denied",
        `object store "${store}" is not in this entry's indexeddb.objectStores`,
      );
    }
    const scoped = `${db}/${store}`;
    if (this.#seen.size < MAX_STORES) this.#seen.add(scoped);
    return scoped;
  }

  #unscoped(scoped: string): string {
    return scoped.slice(this.#scope.db.length + 1);
  }

  #unscopeText(text: string): string {
    let result = text;
    for (const scoped of this.#seen) result = result.split(scoped).join(this.#unscoped(scoped));
    return result;
  }
}
