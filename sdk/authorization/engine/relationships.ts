import { MAX_PAGE_RECORDS } from "../../indexeddb/limits.js";
import type { CallOptions } from "../../rpc/index.js";
import type { Changes, Paged } from "../backend.js";
import { type Entity, parseResourceFilter, parseSubject, parseSubjectFilter } from "../names.js";
import { positionOf, tokenOf } from "../paging.js";
import type { AuthorizationPage, Relationship, RelationshipFilter } from "../types.js";
import { NO_ENTITY } from "../wire.js";
import { fromTuple, keysOf, rangeHolding, toTuple, tupleAt } from "./keys.js";
import { type Models, requireHead } from "./models.js";
import { RELATIONSHIPS, type RelationshipRecord, type Store } from "./store.js";

/** A page ends short after this many reads, if the filter matches too little of them. */
const MAX_SCANS = 10;

export async function readRelationships(
  store: Store,
  filter: Paged<RelationshipFilter>,
  options: CallOptions,
): Promise<AuthorizationPage<Relationship>> {
  const { limit, relation = "" } = filter;
  const subject = filter.subject ? parseSubjectFilter(filter.subject) : NO_ENTITY;
  const resource = filter.resource ? parseResourceFilter(filter.resource) : NO_ENTITY;
  const range = rangeHolding(subject, relation, resource);
  const items: Relationship[] = [];
  let position = positionOf(filter.after);
  for (let scans = 0; scans < MAX_SCANS; scans++) {
    const size = scans === 0 ? limit + 1 : MAX_PAGE_RECORDS;
    const { rows, complete } = await store.scan(range, position, size, options);
    for (const { record, rest } of rows) {
      const tuple = tupleAt(record.id);
      const found = fromTuple(tuple);
      if (
        matches(subject, parseSubject(found.subject)) &&
        matches(resource, tuple.resource) &&
        (!relation || relation === tuple.relation)
      ) {
        if (items.length === limit) return { items, next: tokenOf(position) };
        items.push({ ...found, properties: record.properties });
      }
      position = rest;
    }
    if (complete) return { items };
  }
  return { items, next: tokenOf(position) };
}

/** Deletes are not held against the model, so that what an earlier model allowed can be removed. */
export async function writeRelationships(
  store: Store,
  models: Models,
  changes: Changes,
  options: CallOptions,
): Promise<void> {
  if (changes.writes.length + changes.deletes.length === 0) return;
  const added = changes.writes.map((write) => ({
    ...toTuple(write),
    properties: write.properties,
  }));
  const writes = [
    ...changes.deletes.map((gone) => ({ store: RELATIONSHIPS, delete: keysOf(toTuple(gone)).id })),
    ...added.map(({ properties, ...tuple }) => {
      const record: RelationshipRecord = { ...keysOf(tuple), ...(properties && { properties }) };
      return { store: RELATIONSHIPS, put: record };
    }),
  ];
  await store.commit(async (head) => {
    const model = await models.use(changes.modelId, head, options);
    for (const tuple of added) model.checkTuple(tuple);
    return { head: requireHead(head), writes };
  }, options);
}

function matches(filter: Entity, { type, id }: Entity): boolean {
  return (!filter.type || filter.type === type) && (!filter.id || filter.id === id);
}
