import { timestampDate, timestampFromDate } from "@bufbuild/protobuf/wkt";
import { AuthorizationExtensions } from "../gen/gestalt/ext/v1/authorization_pb.js";
import type {
  AuthorizationModel,
  AuthorizationModelRef,
} from "../gen/gestalt/provider/v1/authorization_pb.js";
import type { JsonObject } from "../json.js";
import {
  checkName,
  type Entity,
  formatEntity,
  invalid,
  parseResource,
  parseSubject,
  quote,
} from "./names.js";
import type { ModelRef, PlainModel, Relationship } from "./types.js";

/** What a provider with the extensions lists among its capabilities. */
export const EXTENSIONS_CAPABILITY = AuthorizationExtensions.typeName;

export const PLAIN_MODEL_VERSION = 1;

export interface WireRelationship {
  readonly subject?: Entity | undefined;
  readonly relation: string;
  readonly resource?: Entity | undefined;
  readonly properties?: JsonObject | undefined;
}

export const NO_ENTITY: Entity = { type: "", id: "" };

export function toWireKey({ subject, relation, resource }: Relationship) {
  return {
    subject: parseSubject(subject),
    relation: checkName(relation, "relation"),
    resource: parseResource(resource),
  };
}

export function toWireRelationship(relationship: Relationship) {
  return { ...toWireKey(relationship), properties: relationship.properties };
}

export function fromWireRelationship(wire: WireRelationship): Relationship {
  const { subject = NO_ENTITY, relation, resource = NO_ENTITY, properties } = wire;
  return {
    subject: formatEntity(subject),
    relation,
    resource: formatEntity(resource),
    ...(properties && { properties }),
  };
}

export function toWireRef({ id, version, createdAt }: ModelRef) {
  return { id, version, createdAt: createdAt && timestampFromDate(createdAt) };
}

export function fromWireRef({ id, version, createdAt }: AuthorizationModelRef): ModelRef {
  return { id, version, createdAt: createdAt && timestampDate(createdAt) };
}

export function toWireModel(model: PlainModel) {
  const resourceTypes = Object.entries(model).map(([name, { relations, actions }]) => ({
    name,
    relations: Object.entries(relations).map(([name, all]) => ({ name, subjectTypes: [...all] })),
    actions: Object.entries(actions).map(([name, all]) => ({ name, relations: [...all] })),
  }));
  return { version: PLAIN_MODEL_VERSION, resourceTypes };
}

export function fromWireModel({ resourceTypes }: AuthorizationModel): PlainModel {
  return byName(resourceTypes, "type", ({ relations, actions }) => ({
    relations: byName(relations, "relation", ({ subjectTypes }) => subjectTypes),
    actions: byName(actions, "action", ({ relations }) => relations),
  }));
}

function byName<Item extends { readonly name: string }, Value>(
  items: readonly Item[],
  what: "type" | "relation" | "action",
  read: (item: Item) => Value,
): Record<string, Value> {
  const values = new Map<string, Value>();
  for (const item of items) {
    if (values.has(item.name)) throw invalid(`the ${what} ${quote(item.name)} is defined twice`);
    values.set(checkName(item.name, what), read(item));
  }
  return Object.fromEntries(values);
}
