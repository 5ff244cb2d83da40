import { GestaltError } from "../../errors.js";
import type { IndexedDB } from "../../indexeddb/index.js";
import type { CallContext } from "../../rpc/index.js";
import type { AuthorizationBackend, Changes, Paged } from "../backend.js";
import { formatEntity, parseResource, parseSubject } from "../names.js";
import { cutPage } from "../paging.js";
import type {
  AccessCheck,
  ActionSearch,
  Paging,
  PlainModel,
  Premises,
  RelationshipFilter,
  ResourceSearch,
  SubjectSearch,
} from "../types.js";
import { pageOfCandidates } from "./candidates.js";
import { decide } from "./check.js";
import { Facts } from "./facts.js";
import { fromTuple, type Member, memberOf, toTuple } from "./keys.js";
import { mapInPortions } from "./limits.js";
import type { Model } from "./model.js";
import { Models } from "./models.js";
import { optionsOf, Reads } from "./reads.js";
import { readRelationships, writeRelationships } from "./relationships.js";
import { resourceCandidates } from "./search-resources.js";
import { subjectCandidates } from "./search-subjects.js";
import { Store } from "./store.js";

const MAX_ATTEMPTS = 10;

/** Gives the model and the relationships that a question goes by. */
type Prepare = (premises: Premises) => Promise<{ model: Model; facts: Facts }>;

export async function openEngine(db: IndexedDB): Promise<AuthorizationBackend> {
  return new Engine(await Store.open(db));
}

class Engine implements AuthorizationBackend {
  readonly #store: Store;
  readonly #models: Models;

  readonly extensions: AuthorizationBackend["extensions"] = {
    writeModelText: (text, call) => this.#models.write(text, call),
    readModel: (id, call) => this.#models.read(id, call),
    explain: (check, call) =>
      this.#answer(call, async (prepare) => {
        const { proof, ...decision } = await evaluate(prepare, check);
        const steps = proof().map((tuple) => [JSON.stringify(tuple), fromTuple(tuple)] as const);
        return { ...decision, relationships: [...new Map(steps).values()] };
      }),
    revision: async (call) => (await this.#store.head(optionsOf(call)))?.revision ?? "",
  };

  constructor(store: Store) {
    this.#store = store;
    this.#models = new Models(store);
  }

  check(check: AccessCheck, call: CallContext) {
    return this.#answer(call, (prepare) => decisionOf(prepare, check));
  }

  checkMany(checks: readonly AccessCheck[], call: CallContext) {
    return this.#answer(call, (prepare) =>
      mapInPortions(checks, (check) => decisionOf(prepare, check)),
    );
  }

  searchResources(search: Paged<ResourceSearch>, call: CallContext) {
    return this.#answer(call, async (prepare) => {
      const { model, facts } = await prepare(search);
      const { resourceType: type } = search;
      const target = model.action(type, search.action);
      const candidates = await resourceCandidates(model, facts, subjectIn(model, search), target);
      const { items, next } = await pageOfCandidates(facts, candidates, search);
      return { items: items.map((id) => formatEntity({ type, id })), next, modelId: model.id };
    });
  }

  searchSubjects(search: Paged<SubjectSearch>, call: CallContext) {
    return this.#answer(call, async (prepare) => {
      const { model, facts } = await prepare(search);
      const { subjectType: type } = search;
      const resource = parseResource(search.resource);
      const target = model.action(resource.type, search.action);
      model.checkKind(type);
      const candidates = await subjectCandidates(model, facts, type, target, resource.id);
      const { items, next } = await pageOfCandidates(facts, candidates, search);
      return { items: items.map((id) => formatEntity({ type, id })), next, modelId: model.id };
    });
  }

  searchActions(search: Paged<ActionSearch>, call: CallContext) {
    return this.#answer(call, async (prepare) => {
      const { model, facts } = await prepare(search);
      const { type, id } = parseResource(search.resource);
      const subject = subjectIn(model, search);
      const allowed = await mapInPortions([...model.actionsOf(type)], async ([action, relation]) =>
        (await decide(model, facts, subject, relation, id)).allowed ? [action] : [],
      );
      return { ...cutPage(allowed.flat(), search, String), modelId: model.id };
    });
  }

  readRelationships(filter: Paged<RelationshipFilter>, call: CallContext) {
    return readRelationships(this.#store, filter, call);
  }

  writeRelationships(changes: Changes, call: CallContext) {
    return writeRelationships(this.#store, this.#models, changes, call);
  }

  writeModel(model: PlainModel, call: CallContext) {
    return this.#models.write(model, call);
  }

  activeModel(call: CallContext) {
    return this.#models.active(call);
  }

  listModels(paging: Paged<Paging>, call: CallContext) {
    return this.#models.list(paging, call);
  }

  /**
   * An answer takes many reads, and must not mix the state before a write with that after it. So it
   * is worked out again if a write came meanwhile and touched what it read.
   */
  async #answer<T>(call: CallContext, work: (prepare: Prepare) => Promise<T>): Promise<T> {
    const options = optionsOf(call);
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const before = await this.#store.head(options);
      const reads = new Reads(this.#store, call);
      const answer = await work(async ({ modelId, assumed = [] }) => {
        const model = await this.#models.use(modelId, before, options);
        const tuples = assumed.map(toTuple);
        for (const tuple of tuples) model.checkTuple(tuple);
        return { model, facts: new Facts(reads, tuples) };
      });
      const after = await this.#store.head(options);
      if (after?.revision === before?.revision) return answer;
      if (after?.modelId === before?.modelId && (await reads.stillHold())) return answer;
    }
    throw new GestaltError("aborted", "the relationships in question keep changing; try again");
  }
}

async function evaluate(prepare: Prepare, check: AccessCheck) {
  const { model, facts } = await prepare(check);
  const { type, id } = parseResource(check.resource);
  const relation = model.action(type, check.action);
  const verdict = await decide(model, facts, subjectIn(model, check), relation, id);
  return { ...verdict, modelId: model.id };
}

/** Without the proof, which would keep the whole circuit in memory. */
async function decisionOf(prepare: Prepare, check: AccessCheck) {
  const { allowed, modelId } = await evaluate(prepare, check);
  return { allowed, modelId };
}

function subjectIn(model: Model, { subject }: { readonly subject: string }): Member {
  const member = memberOf(parseSubject(subject));
  model.checkKind(member.kind);
  return member;
}
