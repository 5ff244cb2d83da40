import { GestaltError } from "../errors.js";
import type * as Wire from "../gen/gestalt/provider/v1/authorization_pb.js";
import type { Changes, Paged } from "./backend.js";
import {
  DEFAULT_PAGE_ITEMS,
  MAX_ASSUMED,
  MAX_CHANGES,
  MAX_CHECKS,
  MAX_MODEL_BYTES,
  MAX_PAGE_ITEMS,
  MAX_PROPERTIES_BYTES,
} from "./limits.js";
import {
  checkName,
  checkResource,
  checkSubject,
  checkSubjectType,
  type Entity,
  formatEntity,
  invalid,
  quote,
  WILDCARD,
} from "./names.js";
import type {
  AccessCheck,
  ActionSearch,
  Paging,
  PlainModel,
  Premises,
  Relationship,
  RelationshipFilter,
  ResourceSearch,
  SubjectSearch,
} from "./types.js";
import { fromWireModel, NO_ENTITY, PLAIN_MODEL_VERSION, type WireRelationship } from "./wire.js";

type WirePremises = Pick<Wire.AccessEvaluationRequest, "modelId" | "assumed" | "context">;

/** Turns what a provider is sent into what its backend may trust. */
export class RequestReader {
  readonly #extended: () => boolean;

  constructor(extended: () => boolean) {
    this.#extended = extended;
  }

  check(request: Wire.AccessEvaluationRequest): AccessCheck {
    return {
      ...this.#premises(request),
      subject: this.#subject(request.subject),
      action: actionOf(request.action),
      resource: resourceOf(request.resource),
    };
  }

  checks({ requests }: Wire.AccessEvaluationsRequest): AccessCheck[] {
    checkLimit(requests.length, "checks in a call", MAX_CHECKS);
    return requests.map((request) => this.check(request));
  }

  resourceSearch(request: Wire.ResourceSearchRequest): Paged<ResourceSearch> {
    return {
      ...this.#premises(request),
      ...this.paging(request),
      subject: this.#subject(request.subject),
      action: actionOf(request.action),
      resourceType: checkName(request.resourceType, "type"),
    };
  }

  subjectSearch(request: Wire.SubjectSearchRequest): Paged<SubjectSearch> {
    return {
      ...this.#premises(request),
      ...this.paging(request),
      subjectType: this.#subjectType(request.subjectType),
      action: actionOf(request.action),
      resource: resourceOf(request.resource),
    };
  }

  actionSearch(request: Wire.ActionSearchRequest): Paged<ActionSearch> {
    return {
      ...this.#premises(request),
      ...this.paging(request),
      subject: this.#subject(request.subject),
      resource: resourceOf(request.resource),
    };
  }

  filter(request: Wire.ReadRelationshipsRequest): Paged<RelationshipFilter> {
    const { subject = NO_ENTITY, relation, resource = NO_ENTITY } = request;
    const subjectType = subject.type ? this.#subjectType(subject.type) : undefined;
    const resourceType = resource.type ? checkName(resource.type, "type") : undefined;
    return {
      ...this.paging(request),
      subject: subject.id ? this.#subject(subject) : subjectType,
      relation: relation ? checkName(relation, "relation") : undefined,
      resource: resource.id ? resourceOf(resource) : resourceType,
    };
  }

  changes({ writes, deletes, modelId }: Wire.WriteRelationshipsRequest): Changes {
    checkLimit(writes.length + deletes.length, "changes in a call", MAX_CHANGES);
    return {
      writes: writes.map((wire) => this.#relationship(wire)),
      deletes: deletes.map((wire) => this.#relationship(wire)),
      modelId: modelId || undefined,
    };
  }

  model({ model: wire }: Wire.WriteModelRequest): PlainModel {
    if (!wire?.resourceTypes.length) throw invalid("a model needs at least one resource type");
    if (wire.version !== 0 && wire.version !== PLAIN_MODEL_VERSION) {
      throw invalid(`a model's version is ${PLAIN_MODEL_VERSION}, not ${wire.version}`);
    }
    const model = fromWireModel(wire);
    checkLimit(Buffer.byteLength(JSON.stringify(model)), "bytes in a model", MAX_MODEL_BYTES);
    for (const [type, { relations, actions }] of Object.entries(model)) {
      for (const [relation, kinds] of Object.entries(relations)) {
        if (kinds.length === 0) throw invalid(`${type}#${relation} lists no subject type`);
        for (const kind of kinds) this.#subjectKind(kind);
      }
      for (const [action, grantedBy] of Object.entries(actions)) {
        const unknown = grantedBy.find((relation) => !Object.hasOwn(relations, relation));
        if (unknown === undefined) continue;
        throw invalid(
          `the action "${action}" of ${type} names ${quote(unknown)}, which is no relation of it`,
        );
      }
    }
    return model;
  }

  modelText(text: string): string {
    checkLimit(Buffer.byteLength(text), "bytes in a model", MAX_MODEL_BYTES);
    return text;
  }

  paging({ pageSize, pageToken }: { pageSize: number; pageToken: string }): Paged<Paging> {
    if (pageSize < 0) throw invalid(`a page cannot hold ${pageSize} items`);
    const limit = Math.min(pageSize || DEFAULT_PAGE_ITEMS, MAX_PAGE_ITEMS);
    return { limit, after: pageToken || undefined };
  }

  #premises({ modelId, assumed, context }: WirePremises): Premises {
    if (assumed.length > 0) this.#requireExtensions("assumed relationships");
    checkLimit(assumed.length, "assumed relationships", MAX_ASSUMED);
    const relationships = assumed.map((wire) => this.#relationship(wire));
    return { modelId: modelId || undefined, assumed: relationships, context };
  }

  #relationship({ subject, relation, resource, properties }: WireRelationship): Relationship {
    const bytes = properties ? Buffer.byteLength(JSON.stringify(properties)) : 0;
    checkLimit(bytes, "bytes of properties", MAX_PROPERTIES_BYTES);
    return {
      subject: this.#subject(subject),
      relation: checkName(relation, "relation"),
      resource: resourceOf(resource),
      ...(properties && { properties }),
    };
  }

  #subject(subject: Entity | undefined): string {
    if (!subject) throw invalid("a subject is missing");
    this.#subjectType(subject.type);
    if (subject.id === WILDCARD) this.#requireExtensions("wildcards");
    return formatEntity(checkSubject(subject));
  }

  #subjectType(type: string): string {
    if (checkSubjectType(type).includes("#")) this.#requireExtensions("usersets");
    return type;
  }

  /** `user`, `group#member` or `user:*`. */
  #subjectKind(kind: string): void {
    if (kind.endsWith(":*")) this.#subject({ type: kind.slice(0, -2), id: WILDCARD });
    else this.#subjectType(kind);
  }

  #requireExtensions(feature: string): void {
    if (this.#extended()) return;
    throw new GestaltError("unimplemented", `this provider cannot take ${feature}`);
  }
}

function actionOf(action: Wire.Action | undefined): string {
  if (!action) throw invalid("an action is missing");
  return checkName(action.name, "action");
}

function resourceOf(resource: Entity | undefined): string {
  if (!resource) throw invalid("a resource is missing");
  return formatEntity(checkResource(resource));
}

function checkLimit(count: number, what: string, limit: number): void {
  if (count > limit) throw invalid(`${count} ${what}; the limit is ${limit}`);
}
