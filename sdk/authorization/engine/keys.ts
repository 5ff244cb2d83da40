import { cut, type Entity, formatEntity, parseResource, parseSubject, WILDCARD } from "../names.js";
import type { Relationship } from "../types.js";

/**
 * A subject, by the kind that a model lists between brackets: `user`, `user:*` or `group#member`.
 * One relation of one resource is a member too: `{ kind: "document#viewer", id: "plan" }`.
 */
export interface Member {
  readonly kind: string;
  readonly id: string;
}

export interface Tuple {
  readonly subject: Member;
  readonly relation: string;
  readonly resource: Entity;
}

/** The relationships whose keys, in one of the two orders, begin alike. */
export interface Range {
  readonly order: "resource" | "subject";
  /** Empty, or ends in an ASCII character. */
  readonly prefix: string;
  /** Narrows the range to the one key that ends so. */
  readonly only?: string;
}

export const wildcardOf = (type: string): Member => ({ kind: `${type}:*`, id: WILDCARD });

export const isUserset = (kind: string) => kind.includes("#");

export const typeOf = (kind: string) => kind.replace(/[#:].*/, "");

export const memberOf = ({ type, id }: Entity): Member =>
  id === WILDCARD ? wildcardOf(type) : { kind: type, id };

export const formatMember = ({ kind, id }: Member) =>
  id === WILDCARD ? kind : formatEntity({ type: kind, id });

/** Those who are `subject`, and the wildcard that covers it. */
export function withWildcard(subject: Member): Member[] {
  const plain = subject.id !== WILDCARD && !isUserset(subject.kind);
  return plain ? [subject, wildcardOf(subject.kind)] : [subject];
}

export function toTuple({ subject, relation, resource }: Relationship): Tuple {
  return { subject: memberOf(parseSubject(subject)), relation, resource: parseResource(resource) };
}

export function fromTuple({ subject, relation, resource }: Tuple): Relationship {
  return { subject: formatMember(subject), relation, resource: formatEntity(resource) };
}

// No id holds "#", and no name holds "#", "@" or ":", so each key has one reading.

/** Keys such as `document:plan#viewer@group#member@eng`, which end in the subject's id. */
export function subjectsOf({ type, id }: Entity, relation: string, kind: string): Range {
  return { order: "resource", prefix: `${type}:${id}#${relation}@${kind}@` };
}

/** Keys such as `group#member@eng#document#viewer@plan`, which end in the resource's id. */
export function resourcesOf({ kind, id }: Member, type: string, relation: string): Range {
  return { order: "subject", prefix: `${kind}@${id}#${type}#${relation}@` };
}

/** Where a relationship stands in each order. */
export function placesOf({ subject, relation, resource }: Tuple) {
  return {
    forward: { range: subjectsOf(resource, relation, subject.kind), id: subject.id },
    reverse: { range: resourcesOf(subject, resource.type, relation), id: resource.id },
  };
}

export function keysOf(tuple: Tuple): { id: string; reverse: string } {
  const { forward, reverse } = placesOf(tuple);
  return { id: forward.range.prefix + forward.id, reverse: reverse.range.prefix + reverse.id };
}

export function tupleAt(key: string): Tuple {
  const [resource, afterResource = ""] = cut(key, "#");
  const [relation, subject = ""] = cut(afterResource, "@");
  const [kind, id = ""] = cut(subject, "@");
  return { subject: { kind, id }, relation, resource: parseResource(resource) };
}

/** The narrowest range that holds whatever matches. An empty part matches anything. */
export function rangeHolding(subject: Entity, relation: string, resource: Entity): Range {
  const { kind } = memberOf(subject);
  if (subject.id && relation && resource.type) {
    const range = resourcesOf(memberOf(subject), resource.type, relation);
    return resource.id ? { ...range, only: resource.id } : range;
  }
  if (resource.id) {
    return { order: "resource", prefix: `${formatEntity(resource)}#${relation && `${relation}@`}` };
  }
  if (subject.id) {
    const type = resource.type && `${resource.type}#`;
    return { order: "subject", prefix: `${kind}@${subject.id}#${type}` };
  }
  if (resource.type) return { order: "resource", prefix: `${resource.type}:` };
  return subject.type
    ? { order: "subject", prefix: subject.type }
    : { order: "resource", prefix: "" };
}
