import { GestaltError } from "../errors.js";
import { AuthorizationExtensions } from "../gen/gestalt/ext/v1/authorization_pb.js";
import { AuthorizationProvider } from "../gen/gestalt/provider/v1/authorization_pb.js";
import { type CallOptions, type Channel, type Client, createClient } from "../rpc/index.js";
import { MAX_CHECKS, MAX_PAGE_ITEMS } from "./limits.js";
import {
  checkName,
  checkSubjectType,
  formatEntity,
  invalid,
  parseResource,
  parseResourceFilter,
  parseSubject,
  parseSubjectFilter,
} from "./names.js";
import type {
  AccessCheck,
  ActionSearch,
  AuthorizationPage,
  Explanation,
  ModelRef,
  Paging,
  PlainModel,
  Premises,
  Relationship,
  RelationshipChanges,
  RelationshipFilter,
  ResourceSearch,
  StoredModel,
  SubjectSearch,
} from "./types.js";
import {
  EXTENSIONS_CAPABILITY,
  fromWireModel,
  fromWireRef,
  fromWireRelationship,
  toWireKey,
  toWireModel,
  toWireRelationship,
} from "./wire.js";

/**
 * Asks an authorization provider who may do what. A question that it cannot answer rejects, and is
 * never taken for a denial. What needs the extensions is `unimplemented` without them.
 *
 * @example
 * const authorization = new Authorization(channel);
 * await authorization.check({ subject: "user:ada", action: "edit", resource: "document:plan" });
 */
export class Authorization {
  readonly #rpc: Client<typeof AuthorizationProvider>;
  readonly #extensions: Client<typeof AuthorizationExtensions>;
  #extended: boolean | undefined;

  constructor(channel: Channel) {
    this.#rpc = createClient(AuthorizationProvider, channel);
    this.#extensions = createClient(AuthorizationExtensions, channel);
  }

  /**
   * Whether the provider has models in the OpenFGA language, usersets, wildcards, `assumed`,
   * `readModel`, `explain` and `revision`. It is asked until it has answered once.
   */
  async hasExtensions(options?: CallOptions): Promise<boolean> {
    this.#extended ??= (await this.metadata(options)).capabilities.includes(EXTENSIONS_CAPABILITY);
    return this.#extended;
  }

  async metadata(
    options?: CallOptions,
  ): Promise<{ capabilities: string[]; activeModelId: string | undefined }> {
    const { capabilities, activeModelId } = await this.#rpc.getMetadata({}, options);
    return { capabilities, activeModelId: activeModelId || undefined };
  }

  async check(check: AccessCheck, options?: CallOptions): Promise<boolean> {
    await this.#admit([check], options);
    return (await this.#rpc.evaluate(toWireCheck(check), options)).allowed;
  }

  /** One answer for each check, in order. A long list takes several calls. */
  async checkMany(checks: readonly AccessCheck[], options?: CallOptions): Promise<boolean[]> {
    await this.#admit(checks, options);
    const answers: boolean[] = [];
    while (answers.length < checks.length) {
      const requests = checks.slice(answers.length, answers.length + MAX_CHECKS).map(toWireCheck);
      const { decisions } = await this.#rpc.evaluateMany({ requests }, options);
      if (decisions.length !== requests.length) {
        throw new GestaltError(
          "provider_failed",
          `the authorization provider gave ${decisions.length} decisions for ${requests.length} checks`,
        );
      }
      answers.push(...decisions.map(({ allowed }) => allowed));
    }
    return answers;
  }

  /** Needs the extensions. */
  async explain(check: AccessCheck, options?: CallOptions): Promise<Explanation> {
    const { allowed, relationships, modelId } = await this.#extensions.explain(
      toWireCheck(check),
      options,
    );
    return { allowed, relationships: relationships.map(fromWireRelationship), modelId };
  }

  async searchResources(
    search: ResourceSearch,
    options?: CallOptions,
  ): Promise<AuthorizationPage<string>> {
    await this.#admit([search], options);
    const request = {
      ...toWirePremises(search),
      ...toWirePaging(search),
      subject: parseSubject(search.subject),
      action: toWireAction(search.action),
      resourceType: checkName(search.resourceType, "type"),
    };
    const reply = await this.#rpc.searchResources(request, options);
    return pageOf(reply.resources.map(formatEntity), reply);
  }

  /** `user:*` among the results does not say whom the model excludes from it. */
  async searchSubjects(
    search: SubjectSearch,
    options?: CallOptions,
  ): Promise<AuthorizationPage<string>> {
    await this.#admit([search], options);
    const request = {
      ...toWirePremises(search),
      ...toWirePaging(search),
      subjectType: checkSubjectType(search.subjectType),
      action: toWireAction(search.action),
      resource: parseResource(search.resource),
    };
    const reply = await this.#rpc.searchSubjects(request, options);
    return pageOf(reply.subjects.map(formatEntity), reply);
  }

  async searchActions(
    search: ActionSearch,
    options?: CallOptions,
  ): Promise<AuthorizationPage<string>> {
    await this.#admit([search], options);
    const request = {
      ...toWirePremises(search),
      ...toWirePaging(search),
      subject: parseSubject(search.subject),
      resource: parseResource(search.resource),
    };
    const reply = await this.#rpc.searchActions(request, options);
    const names = reply.actions.map(({ name }) => name);
    return pageOf(names, reply);
  }

  /** What is stored, with nothing inferred. */
  async readRelationships(
    filter: RelationshipFilter = {},
    options?: CallOptions,
  ): Promise<AuthorizationPage<Relationship>> {
    const { subject, relation, resource } = filter;
    // On the wire an empty field matches anything, so an empty string must not get that far.
    const request = {
      ...toWirePaging(filter),
      subject: subject === undefined ? undefined : parseSubjectFilter(subject),
      relation: relation === undefined ? undefined : checkName(relation, "relation"),
      resource: resource === undefined ? undefined : parseResourceFilter(resource),
    };
    const reply = await this.#rpc.readRelationships(request, options);
    return pageOf(reply.relationships.map(fromWireRelationship), reply);
  }

  /** Applies all of the changes or none. Safe to repeat. */
  async writeRelationships(changes: RelationshipChanges, options?: CallOptions): Promise<void> {
    const request = {
      writes: changes.writes?.map(toWireRelationship),
      deletes: changes.deletes?.map(toWireKey),
      modelId: changes.modelId,
    };
    await this.#rpc.writeRelationships(request, options);
  }

  /** Stores a model and makes it the active one. Text, in the OpenFGA language, needs the extensions. */
  async writeModel(model: string | PlainModel, options?: CallOptions): Promise<ModelRef> {
    return fromWireRef(
      typeof model === "string"
        ? await this.#extensions.writeModelText({ text: model }, options)
        : await this.#rpc.writeModel({ model: toWireModel(model) }, options),
    );
  }

  async activeModel(options?: CallOptions): Promise<ModelRef | undefined> {
    const { model } = await this.#rpc.getActiveModel({}, options);
    return model?.id ? fromWireRef(model) : undefined;
  }

  async listModels(
    paging: Paging = {},
    options?: CallOptions,
  ): Promise<AuthorizationPage<ModelRef>> {
    const reply = await this.#rpc.listModels(toWirePaging(paging), options);
    return pageOf(reply.models.map(fromWireRef), reply);
  }

  /** The active model, unless an id is given. Needs the extensions. */
  async readModel(modelId?: string, options?: CallOptions): Promise<StoredModel> {
    const { ref, source } = await this.#extensions.readModel({ modelId }, options);
    if (!ref || !source.case) {
      throw new GestaltError("provider_failed", "the authorization provider gave an empty model");
    }
    const written = source.case === "text" ? source.value : fromWireModel(source.value);
    return { ...fromWireRef(ref), source: written };
  }

  /**
   * Changes with every write of relationships or of a model, by any replica. A decision that was
   * asked for after reading a revision holds for as long as that revision does. Needs the extensions.
   */
  async revision(options?: CallOptions): Promise<string> {
    return (await this.#extensions.getRevision({}, options)).revision;
  }

  /** A provider without the extensions would skip `assumed`, and answer another question. */
  async #admit(questions: readonly Premises[], options: CallOptions | undefined): Promise<void> {
    if (!questions.some(({ assumed }) => assumed?.length)) return;
    if (await this.hasExtensions(options)) return;
    throw new GestaltError("unimplemented", "this provider cannot take assumed relationships");
  }
}

/**
 * The items of every page.
 *
 * @example
 * await allPages((after) => authorization.readRelationships({ subject: "user:ada", after }));
 */
export async function allPages<T>(
  read: (after: string | undefined) => Promise<AuthorizationPage<T>>,
): Promise<T[]> {
  const items: T[] = [];
  const followed = new Set<string | undefined>();
  for (let after: string | undefined; !followed.has(after); ) {
    followed.add(after);
    const page = await read(after);
    items.push(...page.items);
    if (page.next === undefined) return items;
    after = page.next;
  }
  throw new GestaltError("provider_failed", "the authorization provider repeats a page");
}

function toWireCheck(check: AccessCheck) {
  return {
    ...toWirePremises(check),
    subject: parseSubject(check.subject),
    action: toWireAction(check.action),
    resource: parseResource(check.resource),
  };
}

function toWireAction(name: string) {
  return { name: checkName(name, "action") };
}

function toWirePremises({ modelId, assumed, context }: Premises) {
  return { modelId, assumed: assumed?.map(toWireKey), context };
}

function toWirePaging({ limit = 0, after }: Paging) {
  if (!Number.isInteger(limit) || limit < 0) throw invalid(`a page cannot hold ${limit} items`);
  return { pageSize: Math.min(limit, MAX_PAGE_ITEMS), pageToken: after };
}

function pageOf<T>(items: T[], { nextPageToken }: { nextPageToken: string }): AuthorizationPage<T> {
  return nextPageToken ? { items, next: nextPageToken } : { items };
}
