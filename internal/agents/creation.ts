import { v7 as timeOrderedId } from "uuid";
import { KeyedQueue } from "../../sdk/async/keyed-queue.js";
import { isTransient } from "../../sdk/async/retry.js";
import {
  GestaltError,
  hasCode,
  httpStatusOf,
  toGestaltError,
  unlessNotFound,
} from "../../sdk/errors.js";
import { fingerprintOf, keyReused } from "../identity/idempotency.js";
import type { Ref, Refs } from "../store/index.js";

export interface Creation<Kind extends Ref, Made> {
  /** What the idempotency key is unique within. */
  readonly scope: readonly string[];
  readonly request: { readonly idempotencyKey?: string | undefined };
  /** Checks the request, and fills in a new ref. A repeated request is not checked again. */
  draft(ids: Pick<Ref, "id" | "objectId" | "key" | "request">): Kind;
  /** Asks the provider to make the object. It may be asked again after a crash. */
  make(ref: Kind): Promise<Made>;
  load(ref: Kind): Promise<Made>;
}

/** Makes a provider's object and the daemon's ref to it, once for each idempotency key. */
export class Creator<Kind extends Ref> {
  readonly #refs: Refs<Kind>;
  readonly #perKey = new KeyedQueue();
  readonly #underWay = new Set<string>();

  constructor(refs: Refs<Kind>) {
    this.#refs = refs;
  }

  create<Made extends { id: string }>(creation: Creation<Kind, Made>): Promise<Made> {
    const { idempotencyKey, ...body } = creation.request;
    if (idempotencyKey === undefined) return this.#fresh(creation, {});
    const ids = {
      key: fingerprintOf([...creation.scope, idempotencyKey]),
      request: fingerprintOf(body),
    };
    return this.#perKey.run(ids.key, async () => {
      const earlier = await this.#refs.byKey(ids.key);
      if (earlier) return this.#repeat(creation, earlier, ids.request);
      try {
        return await this.#fresh(creation, ids);
      } catch (error) {
        const rival = hasCode(error, "already_exists") && (await this.#refs.byKey(ids.key));
        if (!rival) throw error;
        return this.#repeat(creation, rival, ids.request);
      }
    });
  }

  /** Whether the provider is being asked for this ref's object, so that its id is not known yet. */
  isUnderWay(refId: string): boolean {
    return this.#underWay.has(refId);
  }

  async #fresh<Made extends { id: string }>(
    creation: Creation<Kind, Made>,
    ids: Pick<Ref, "key" | "request">,
  ) {
    const id = timeOrderedId();
    const ref = creation.draft({ id, objectId: id, ...ids });
    await this.#refs.add(ref);
    try {
      return await this.#make(creation, ref);
    } catch (error) {
      // After any other failure the object may exist, and its owner must be able to reach it.
      const isRefused = httpStatusOf(toGestaltError(error).code) < 499 && !isTransient(error);
      if (isRefused) await this.#refs.delete(ref.id);
      throw error;
    }
  }

  async #repeat<Made extends { id: string }>(
    creation: Creation<Kind, Made>,
    earlier: Kind,
    request: string,
  ) {
    if (earlier.request !== request) throw keyReused();
    return (await unlessNotFound(creation.load(earlier))) ?? this.#make(creation, earlier);
  }

  async #make<Made extends { id: string }>(
    creation: Creation<Kind, Made>,
    ref: Kind,
  ): Promise<Made> {
    this.#underWay.add(ref.id);
    try {
      const made = await creation.make(ref);
      if (!made.id)
        throw new GestaltError(
          "provider_failed",
          `agent provider "${ref.provider}" returned no id`,
        );
      if (made.id !== ref.objectId) await this.#refs.put({ ...ref, objectId: made.id });
      return made;
    } finally {
      this.#underWay.delete(ref.id);
    }
  }
}
