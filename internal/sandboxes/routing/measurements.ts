import { randomUUID } from "node:crypto";
import { KeyedQueue } from "../../../sdk/async/keyed-queue.js";
import type { MeasurementKind } from "../../../sdk/client/schemas/routing.js";
import { hasCode } from "../../../sdk/errors.js";
import { fingerprintOf } from "../../identity/idempotency.js";
import type { Sample, SandboxRecords } from "../../store/index.js";
import type { Runtime } from "../runtimes.js";

/** Of each kind. Few enough that a backend which has changed soon shows it. */
const KEPT_SAMPLES = 20;
const KEPT_MS = 7 * 86_400_000;
const MAX_ERROR_LENGTH = 300;

type Backend = Pick<Runtime, "name" | "isPersonal">;

export type NewSample = {
  readonly kind: MeasurementKind;
  /** It depends on the subject's own input, such as an image, so it counts for nobody else. */
  readonly isPersonal?: boolean;
} & ({ readonly ms: number } | { readonly error: string });

interface Unsaved {
  readonly owner: string | undefined;
  readonly samples: readonly Sample[];
}

/**
 * What this deployment has seen of its backends. A sample counts here at once, and for other
 * replicas after the next `save`, so that recording one costs a caller no write.
 */
export class Measurements {
  readonly #store: SandboxRecords["samples"];
  readonly #unsaved = new Map<string, Unsaved>();
  readonly #queue = new KeyedQueue();

  constructor(records: Pick<SandboxRecords, "samples">) {
    this.#store = records.samples;
  }

  /** Each create records its own `cold_start`. */
  record(backend: Backend, subjectId: string, sample: NewSample): void {
    const owner = backend.isPersonal || sample.isPersonal ? subjectId : undefined;
    const id = idOf(backend, owner);
    const outcome =
      "ms" in sample ? { ms: sample.ms } : { error: sample.error.slice(0, MAX_ERROR_LENGTH) };
    const added = { id: randomUUID(), kind: sample.kind, at: Date.now(), ...outcome };
    this.#unsaved.set(id, { owner, samples: recent(this.#unsaved.get(id)?.samples, [added]) });
  }

  /** The recent samples that count for this subject, oldest first. */
  async of(backend: Backend, subjectId: string): Promise<Sample[]> {
    const owners = backend.isPersonal ? [subjectId] : [undefined, subjectId];
    const ids = owners.map((owner) => idOf(backend, owner));
    // Taken first: one that is saved during the read is then in either place.
    const unsaved = ids.map((id) => this.#unsaved.get(id)?.samples);
    const stored = await Promise.all(ids.map((id) => this.#store.get(id)));
    return recent(...stored.map((record) => record?.samples), ...unsaved);
  }

  /** What loses a race with another replica is left for the next time. */
  save(): Promise<void> {
    return this.#queue.run("write", async () => {
      for (const [id, unsaved] of [...this.#unsaved]) {
        try {
          await this.#write(id, unsaved);
          if (this.#unsaved.get(id) === unsaved) this.#unsaved.delete(id);
        } catch (error) {
          if (!hasCode(error, "failed_precondition", "already_exists")) throw error;
        }
      }
    });
  }

  /** Deletes the records that hold nothing recent, as those of a backend that is gone. */
  async prune(): Promise<void> {
    const range = { upper: Date.now() - KEPT_MS };
    for await (const { id } of this.#store.scan({ index: "by_update", range }))
      await this.#store.delete(id);
  }

  forget(subjectId: string): Promise<void> {
    return this.#queue.run("write", async () => {
      for (const [id, { owner }] of this.#unsaved)
        if (owner === subjectId) this.#unsaved.delete(id);
      await this.#store.index("by_owner").delete([subjectId]);
    });
  }

  async #write(id: string, { owner, samples: added }: Unsaved): Promise<void> {
    const store = this.#store.name;
    const earlier = await this.#store.get(id);
    const samples = recent(earlier?.samples, added);
    const put = { id, owner, samples, version: randomUUID(), updatedAt: Date.now() };
    await this.#store.db.batch({
      preconditions: [
        earlier ? { store, id, fields: { version: earlier.version } } : { store, id, absent: true },
      ],
      writes: [{ store, put }],
    });
  }
}

const idOf = ({ name }: Backend, owner: string | undefined) => fingerprintOf([name, owner ?? ""]);

/** Each sample once, since a write may be repeated. */
function recent(...lists: (readonly Sample[] | undefined)[]): Sample[] {
  const since = Date.now() - KEPT_MS;
  const byId = new Map(lists.flatMap((list = []) => list.map((one) => [one.id, one] as const)));
  const counts = new Map<MeasurementKind, number>();
  const isKept = ({ kind, at }: Sample) => {
    const count = (counts.get(kind) ?? 0) + 1;
    counts.set(kind, count);
    return at > since && count <= KEPT_SAMPLES;
  };
  const newestFirst = [...byId.values()].sort((a, b) => a.at - b.at).reverse();
  return newestFirst.filter(isKept).reverse();
}
