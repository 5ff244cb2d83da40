import { createHash } from "node:crypto";
import { LRUCache } from "lru-cache";
import { GestaltError } from "../../errors.js";
import type { CallOptions } from "../../rpc/index.js";
import type { Paged } from "../backend.js";
import { invalid, quote } from "../names.js";
import { positionOf, tokenOf } from "../paging.js";
import type { AuthorizationPage, ModelRef, Paging, PlainModel, StoredModel } from "../types.js";
import { type Definition, defineFromPlain, Model } from "./model.js";
import { defineFromText } from "./openfga.js";
import { type Head, MODELS, type ModelRecord, type Store } from "./store.js";

const CACHED_MODELS = 16;
const ID_LENGTH = 32;

/** A model's id is the hash of its source, so a stored model never changes. */
export class Models {
  readonly #store: Store;
  readonly #cache = new LRUCache<string, Model>({ max: CACHED_MODELS });

  constructor(store: Store) {
    this.#store = store;
  }

  /** The model with this id, or else the active one. */
  async use(id: string | undefined, head: Head | undefined, options: CallOptions): Promise<Model> {
    const chosen = id ?? requireHead(head).modelId;
    let model = this.#cache.get(chosen);
    if (!model) {
      model = new Model(chosen, JSON.parse((await this.#record(chosen, options)).definition));
      this.#cache.set(chosen, model);
    }
    return model;
  }

  /** Makes the model the active one. One that is stored already is not parsed again. */
  async write(source: string | PlainModel, options: CallOptions): Promise<ModelRef> {
    const json = JSON.stringify(source);
    const id = idOf(source);
    let definition: Definition | undefined;
    await this.#store.commit(async (head) => {
      if (head?.modelId === id) return undefined;
      const versions = head?.versions ?? 0;
      if (await this.#store.models.get(id, options)) {
        return { head: { modelId: id, versions }, writes: [] };
      }
      definition ??=
        typeof source === "string" ? await defineFromText(source) : defineFromPlain(source);
      const record: ModelRecord = {
        id,
        version: versions + 1,
        createdAt: new Date(),
        source: json,
        definition: JSON.stringify(definition),
      };
      const writes = [{ store: MODELS, add: record }];
      return { head: { modelId: id, versions: record.version }, writes };
    }, options);
    return refOf(await this.#record(id, options));
  }

  async active(options: CallOptions): Promise<ModelRef | undefined> {
    const head = await this.#store.head(options);
    return head && refOf(await this.#record(head.modelId, options));
  }

  async read(id: string | undefined, options: CallOptions): Promise<StoredModel> {
    const chosen = id ?? requireHead(await this.#store.head(options)).modelId;
    const record = await this.#record(chosen, options);
    return { ...refOf(record), source: JSON.parse(record.source) };
  }

  async list(
    { limit, after }: Paged<Paging>,
    options: CallOptions,
  ): Promise<AuthorizationPage<ModelRef>> {
    const upper = Number(positionOf(after) || Number.MAX_SAFE_INTEGER);
    if (!Number.isSafeInteger(upper))
      throw invalid("the page token is not one of a list of models");
    const query = { index: "version", range: { upper, upperOpen: true }, reverse: true, limit };
    const { records } = await this.#store.models.page(query, options);
    // Versions count from 1, and none is ever removed.
    const oldest = records.at(-1)?.version ?? 1;
    return { items: records.map(refOf), next: oldest > 1 ? tokenOf(`${oldest}`) : undefined };
  }

  async #record(id: string, options: CallOptions): Promise<ModelRecord> {
    const record = id.length === ID_LENGTH && (await this.#store.models.get(id, options));
    if (record) return record;
    throw new GestaltError("not_found", `there is no model ${quote(id)}`);
  }
}

export function requireHead(head: Head | undefined): Head {
  if (head) return head;
  throw new GestaltError("failed_precondition", "there is no authorization model yet; write one");
}

/** The order in which a plain model lists things has no meaning, and some writers do not keep one. */
function idOf(source: string | PlainModel): string {
  const sorted = (lists: Readonly<Record<string, readonly string[]>>) =>
    Object.entries(lists)
      .map(([name, list]) => JSON.stringify([name, list.toSorted()]))
      .sort();
  const canonical =
    typeof source === "string"
      ? source
      : Object.entries(source)
          .map(([type, { relations, actions }]) =>
            JSON.stringify([type, sorted(relations), sorted(actions)]),
          )
          .sort();
  return createHash("sha256").update(JSON.stringify(canonical)).digest("hex").slice(0, ID_LENGTH);
}

function refOf({ id, version, createdAt }: ModelRecord): ModelRef {
  return { id, version: `${version}`, createdAt };
}
