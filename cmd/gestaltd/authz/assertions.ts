import type { Field } from "../../../internal/config/field.js";
import { type Authorization, allPages } from "../../../sdk/authorization/client.js";
import type { Relationship } from "../../../sdk/authorization/types.js";
import type { TestContent, TuplesContent } from "./store-schema.js";

export interface Assertion {
  readonly field: Field;
  readonly question: string;
  /** Says what is wrong, if anything is. */
  verify(authorization: Authorization): Promise<string | undefined>;
}

export function relationshipsOf(field: Field, tuples: TuplesContent = []): Relationship[] {
  return tuples.map(({ user, relation, object, condition }, at) => {
    if (condition) field.get(at, "condition").problem("is not supported");
    return { subject: user, relation, resource: object };
  });
}

export function assertionsOf(field: Field, test: TestContent): Assertion[] {
  return [
    ...each(field.get("check"), test.check, checks),
    ...each(field.get("list_objects"), test.list_objects, objectLists),
    ...each(field.get("list_users"), test.list_users, userLists),
  ];
}

type Entry<Kind extends "check" | "list_objects" | "list_users"> = NonNullable<
  TestContent[Kind]
>[number];

function each<Item extends { contextual_tuples?: TuplesContent }>(
  list: Field,
  items: readonly Item[] = [],
  read: (field: Field, item: Item, assumed: Relationship[]) => Assertion[],
): Assertion[] {
  return items.flatMap((item, at) => {
    const assumed = relationshipsOf(list.get(at, "contextual_tuples"), item.contextual_tuples);
    return read(list.get(at), item, assumed);
  });
}

function checks(field: Field, entry: Entry<"check">, assumed: Relationship[]): Assertion[] {
  const oneOrMany = (name: string, one: string | undefined, many: string[] = []) => {
    if ((one === undefined) === (many.length === 0)) {
      field.problem(`needs either "${name}" or "${name}s"`);
    }
    return one === undefined ? many : [one];
  };
  for (const relation of blanksIn(field)) {
    field.get("assertions", relation).problem("must be true or false");
  }
  const resources = oneOrMany("object", entry.object, entry.objects);
  const pairs = oneOrMany("user", entry.user, entry.users).flatMap((subject) =>
    resources.map((resource) => ({ subject, resource })),
  );
  return pairs.flatMap(({ subject, resource }) =>
    Object.entries(entry.assertions).map(([action, expected]) => ({
      field: field.get("assertions", action),
      question: `check ${subject} ${action} ${resource}`,
      async verify(authorization) {
        const check = { subject, action, resource, assumed };
        const { allowed, relationships } = await authorization.explain(check);
        if (allowed === expected) return undefined;
        const path = relationships.map((one) => `${one.subject} ${one.relation} ${one.resource}`);
        return `expected ${expected}, got ${allowed}${listed(", through", path)}`;
      },
    })),
  );
}

function objectLists(
  field: Field,
  { user: subject, type: resourceType, assertions }: Entry<"list_objects">,
  assumed: Relationship[],
): Assertion[] {
  const lists = [
    ...Object.entries(assertions),
    ...blanksIn(field).map((name) => [name, []] as const),
  ];
  return lists.map(([action, expected]) => ({
    field: field.get("assertions", action),
    question: `list_objects ${subject} ${action} ${resourceType}`,
    async verify(authorization) {
      const search = { subject, action, resourceType, assumed };
      const found = await allPages((after) => authorization.searchResources({ ...search, after }));
      return difference(expected, found);
    },
  }));
}

function userLists(
  field: Field,
  { object: resource, user_filter: filters, assertions }: Entry<"list_users">,
  assumed: Relationship[],
): Assertion[] {
  const types = filters.map(({ type, relation }) => (relation ? `${type}#${relation}` : type));
  const lists = [
    ...Object.entries(assertions),
    ...blanksIn(field).map((name) => [name, { users: [] }] as const),
  ];
  return lists.map(([action, { users }]) => ({
    field: field.get("assertions", action),
    question: `list_users ${types.join(",")} ${action} ${resource}`,
    async verify(authorization) {
      const searches = types.map((subjectType) =>
        allPages((after) =>
          authorization.searchSubjects({ subjectType, action, resource, assumed, after }),
        ),
      );
      return difference(users, (await Promise.all(searches)).flat());
    },
  }));
}

/** The relations with no value. The schema's check drops them, and a test must not lose one unseen. */
function blanksIn(entry: Field): string[] {
  const assertions = entry.get("assertions");
  const names = assertions.node?.type === "map" ? [...assertions.node.entries.keys()] : [];
  return names.filter((name) => !assertions.get(name).node);
}

function difference(expected: readonly string[], found: readonly string[]): string | undefined {
  const without = (all: readonly string[], some: ReadonlySet<string>) =>
    all.filter((name) => !some.has(name));
  const faults = [
    listed("missing", without(expected, new Set(found))),
    listed("unexpected", without(found, new Set(expected))),
  ];
  return faults.filter(Boolean).join("; ") || undefined;
}

const listed = (label: string, names: readonly string[]) =>
  names.length > 0 ? `${label} ${names.join(", ")}` : "";
