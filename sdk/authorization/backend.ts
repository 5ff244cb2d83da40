import type { Lifecycle } from "../provider/provider.js";
import type { CallContext } from "../rpc/index.js";
import type {
  AccessCheck,
  ActionSearch,
  AuthorizationPage,
  Explanation,
  ModelRef,
  Paging,
  PlainModel,
  Relationship,
  RelationshipFilter,
  ResourceSearch,
  StoredModel,
  SubjectSearch,
} from "./types.js";

type Eventually<T> = T | Promise<T>;

export type Paged<Query> = Query & { readonly limit: number };

/** With a bare boolean, the SDK asks `activeModel` which model decided. */
export type Decision = boolean | { readonly allowed: boolean; readonly modelId: string };

/** Every result, which the SDK cuts into pages; or the one page that was asked for. */
export type Found<T> = readonly T[] | (AuthorizationPage<T> & { readonly modelId?: string });

export interface Changes {
  readonly writes: readonly Relationship[];
  readonly deletes: readonly Relationship[];
  readonly modelId?: string | undefined;
}

/** The SDK has checked the form and size of every argument. What the model allows is left to check. */
export interface AuthorizationBackend extends Lifecycle {
  check(check: AccessCheck, call: CallContext): Eventually<Decision>;
  /** For a backend that has a faster way. One decision for each check, in order. */
  checkMany?(checks: readonly AccessCheck[], call: CallContext): Eventually<readonly Decision[]>;
  searchResources(search: Paged<ResourceSearch>, call: CallContext): Eventually<Found<string>>;
  searchSubjects(search: Paged<SubjectSearch>, call: CallContext): Eventually<Found<string>>;
  searchActions(search: Paged<ActionSearch>, call: CallContext): Eventually<Found<string>>;
  readRelationships(
    filter: Paged<RelationshipFilter>,
    call: CallContext,
  ): Eventually<Found<Relationship>>;
  /** Deletes and then writes, all or none. A write that the model forbids is `invalid_argument`. */
  writeRelationships(changes: Changes, call: CallContext): Eventually<unknown>;
  /** Stores the model, and makes it the active one. */
  writeModel(model: PlainModel, call: CallContext): Eventually<ModelRef>;
  activeModel(call: CallContext): Eventually<ModelRef | undefined>;
  /** The newest first. */
  listModels(paging: Paged<Paging>, call: CallContext): Eventually<Found<ModelRef>>;
  /**
   * A backend that has these must also honour usersets, wildcards, `modelId` and `assumed`. Without
   * them, the SDK refuses usersets, wildcards and `assumed`.
   */
  readonly extensions?: {
    writeModelText(text: string, call: CallContext): Eventually<ModelRef>;
    /** The active model, if no id is given. */
    readModel(id: string | undefined, call: CallContext): Eventually<StoredModel>;
    explain(check: AccessCheck, call: CallContext): Eventually<Explanation>;
    /** Takes a new value with each change of the relationships or of the active model. */
    revision(call: CallContext): Eventually<string>;
  };
}
