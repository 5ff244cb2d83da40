import fc from "fast-check";
import { afterAll, beforeAll, expect, test } from "vitest";
import { modelText } from "../../../test/support/authorization.js";
import { IndexedDB } from "../../indexeddb/index.js";
import { startProvider } from "../../testing/index.js";
import { memoryStorage } from "../../testing/memory-storage.js";
import { allPages } from "../client.js";
import { openEngine } from "./engine.js";

const RELATIONS = ["a", "b", "c"];
const NODES = ["node:1", "node:2", "node:3"];
const USERS = ["user:x", "user:y", "user:z"];
const USERSETS = NODES.flatMap((node) => ["a", "b"].map((relation) => `${node}#${relation}`));
const SUBJECTS = [...USERS, "user:*", ...USERSETS];
const DIRECT = "[user, user:*, node#a, node#b]";

const pick = (items: string[]) => fc.constantFrom(...items);

/** A rule is "direct", a relation, `{ from }`, or `[operator, left, right]`. */
function ruleOf(earlier: string[]) {
  const leaf = fc.oneof(fc.record({ from: pick(RELATIONS) }), pick(["d", ...earlier]));
  const operator = pick(["or", "or", "and", "but not"]);
  const operand = fc.oneof(leaf, fc.tuple(operator, leaf, leaf));
  const first = fc.oneof(fc.constant("direct"), fc.tuple(operator, fc.constant("direct"), operand));
  return fc.oneof(first, fc.tuple(operator, first, operand));
}

function textOf(rule, nested = false): string {
  if (typeof rule === "string") return rule === "direct" ? DIRECT : rule;
  if (rule.from) return `${rule.from} from parent`;
  const text = `${textOf(rule[1], true)} ${rule[0]} ${textOf(rule[2], true)}`;
  return nested ? `(${text})` : text;
}

const relationships = fc.array(
  fc.oneof(
    {
      weight: 1,
      arbitrary: fc.record({
        subject: pick(NODES),
        relation: fc.constant("parent"),
        resource: pick(NODES),
      }),
    },
    {
      weight: 4,
      arbitrary: fc.record({
        subject: pick([...USERS, ...SUBJECTS]),
        relation: pick([...RELATIONS, "d"]),
        resource: pick(NODES),
      }),
    },
  ),
  { maxLength: 20, size: "max" },
);

/** Every `resource#relation` that a subject has, by brute force: the alternating fixed point. */
function grantsOf(rules, stored, subject: string): Set<string> {
  const subjectsOf = (resource, relation) =>
    stored
      .filter((one) => one.resource === resource && one.relation === relation)
      .map((one) => one.subject);
  const holds = (rule, resource, relation, yes: Set<string>, no: Set<string>): boolean => {
    if (rule === "direct") {
      return subjectsOf(resource, relation).some((one) =>
        one.includes("#")
          ? yes.has(one)
          : one === subject || (one === "user:*" && subject.startsWith("user:")),
      );
    }
    if (typeof rule === "string") return yes.has(`${resource}#${rule}`);
    if (rule.from)
      return subjectsOf(resource, "parent").some((one) => yes.has(`${one}#${rule.from}`));
    const left = holds(rule[1], resource, relation, yes, no);
    if (rule[0] === "but not") return left && !holds(rule[2], resource, relation, no, yes);
    const right = holds(rule[2], resource, relation, yes, no);
    return rule[0] === "or" ? left || right : left && right;
  };
  const leastGiven = (other: Set<string>) => {
    const found = new Set(subject.includes("#") ? [subject] : []);
    for (let size = -1; size < found.size; ) {
      size = found.size;
      for (const resource of NODES) {
        for (const [relation, rule] of Object.entries(rules)) {
          if (holds(rule, resource, relation, found, other)) found.add(`${resource}#${relation}`);
        }
      }
    }
    return found;
  };
  let certain = new Set<string>();
  for (let round = 0; round < 16; round++) certain = leastGiven(leastGiven(certain));
  return certain;
}

const call = { signal: new AbortController().signal };
let storage;
let db: IndexedDB;
let engine;
beforeAll(async () => {
  storage = await startProvider(memoryStorage);
  db = new IndexedDB(storage.channel);
  engine = await openEngine(db);
});
afterAll(() => storage.close());

test("checks agree with brute force, and the searches with the checks", async () => {
  const world = fc.record({
    rules: fc.record({
      a: ruleOf([]),
      b: ruleOf(["a"]),
      c: ruleOf(["a", "b"]),
      d: fc.constant("direct"),
    }),
    writes: relationships,
    assumed: relationships.map((all) => all.slice(0, all.length % 4)),
    action: pick(RELATIONS),
    limit: fc.integer({ min: 1, max: 3 }),
  });
  const property = fc.asyncProperty(world, async ({ rules, writes, assumed, action, limit }) => {
    const texts = Object.entries(rules).map(([name, rule]) => [name, textOf(rule)]);
    const text = modelText({ node: { parent: "[node]", ...Object.fromEntries(texts) } });
    await engine.extensions.writeModelText(text, call).catch((error) => {
      fc.pre(!error.message.includes("impossible relation"));
      throw error;
    });
    await db.objectStore("relationships").clear();
    await engine.writeRelationships({ writes, deletes: [] }, call);
    const stored = [...writes, ...assumed];
    const everyone = [...SUBJECTS, "user:stranger"];
    const grants = new Map(everyone.map((subject) => [subject, grantsOf(rules, stored, subject)]));
    const may = (subject, resource, name = action) =>
      grants.get(subject).has(`${resource}#${name}`);
    const search = (method, query) =>
      allPages((after) => engine[method]({ action, assumed, limit, after, ...query }, call));

    const checks = everyone.flatMap((subject) =>
      NODES.map((resource) => ({ subject, action, resource, assumed })),
    );
    const decisions = await engine.checkMany(checks, call);
    expect(checks.filter((_, at) => decisions[at].allowed)).toEqual(
      checks.filter(({ subject, resource }) => may(subject, resource)),
    );

    const resourceSearches = everyone.map(async (subject) => {
      expect(await search("searchResources", { subject, resourceType: "node" })).toEqual(
        NODES.filter((resource) => may(subject, resource)),
      );
    });
    const otherSearches = NODES.map(async (resource) => {
      const users = await search("searchSubjects", { subjectType: "user", resource });
      const isPublic = may("user:stranger", resource);
      expect(users.includes("user:*")).toBe(isPublic);
      // The wildcard may stand in for a user whom nothing else grants the relation.
      const due = USERS.filter(
        (user) => may(user, resource) && (!isPublic || users.includes(user)),
      );
      expect(users.filter((user) => user !== "user:*")).toEqual(due);

      expect(await search("searchSubjects", { subjectType: "node#a", resource })).toEqual(
        USERSETS.filter((userset) => userset.endsWith("#a") && may(userset, resource)),
      );
      expect(await search("searchActions", { subject: "user:x", resource })).toEqual(
        Object.keys(rules).filter((name) => may("user:x", resource, name)),
      );

      const check = { subject: "user:x", action, resource, assumed };
      const { allowed, relationships: proof } = await engine.extensions.explain(check, call);
      expect(stored).toEqual(expect.arrayContaining(proof));
      if (!text.includes("but not")) {
        expect(grantsOf(rules, proof, "user:x").has(`${resource}#${action}`)).toBe(allowed);
      }
    });
    await Promise.all([...resourceSearches, ...otherSearches]);
  });
  await fc.assert(property, { seed: 5, numRuns: 40 });
});
