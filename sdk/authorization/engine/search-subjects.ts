import { type Candidates, type Moves, walk } from "./candidates.js";
import { decide } from "./check.js";
import type { Facts } from "./facts.js";
import { isUserset, type Member, memberOf, type Range, subjectsOf, wildcardOf } from "./keys.js";
import { isUnion, kindOf, type Leaf, type Model, type Relation, type Rule } from "./model.js";

/** `negated` below an odd number of exclusions, where being found can only take access away. */
type Place = Member & { readonly negated: boolean };

/** Walks from a resource towards the subjects of one type that may have a relation to it. */
export async function subjectCandidates(
  model: Model,
  facts: Facts,
  subjectType: string,
  target: Relation,
  resourceId: string,
): Promise<Candidates> {
  const wanted = isUserset(subjectType) ? [] : [subjectType, wildcardOf(subjectType).kind];
  const found: string[] = [];
  const sources: Range[] = [];
  let certain = true;

  const start: Place = { kind: kindOf(target), id: resourceId, negated: false };
  await walk(facts, [start], ({ kind, id, negated: above }): Moves<Place> => {
    const relation = model.relation(kind);
    const resource = { type: relation.type, id };
    const leaves = leavesOf(relation.rule, above);
    certain &&= isUnion(relation.rule);
    if (kind === subjectType && !above) found.push(id);
    if (leaves.some(({ leaf, negated }) => leaf.op === "direct" && !negated)) {
      const kinds = wanted.filter((kind) => relation.kinds.includes(kind));
      sources.push(...kinds.map((kind) => subjectsOf(resource, relation.name, kind)));
    }
    return {
      free: leaves.flatMap(({ leaf, negated }) =>
        leaf.op === "computed" ? [{ kind: `${relation.type}#${leaf.relation}`, id, negated }] : [],
      ),
      hops: leaves.flatMap(({ leaf, negated }) =>
        model.hopsOf(relation, leaf).map(({ stored, kind, to }) => ({
          range: subjectsOf(resource, stored, kind),
          to: (id: string) => ({ kind: kindOf(to), id, negated }),
        })),
      ),
    };
  });

  const verify: Candidates["verify"] = async (id, lookup) =>
    (await decide(model, lookup, memberOf({ type: subjectType, id }), target, resourceId)).allowed;
  return { found, sources, verify: certain ? undefined : verify };
}

function leavesOf(rule: Rule, negated: boolean): { leaf: Leaf; negated: boolean }[] {
  switch (rule.op) {
    case "any":
    case "all":
      return rule.rules.flatMap((part) => leavesOf(part, negated));
    case "but":
      return [...leavesOf(rule.base, negated), ...leavesOf(rule.subtract, !negated)];
    default:
      return [{ leaf: rule, negated }];
  }
}
