import { type Candidates, type Moves, walk } from "./candidates.js";
import { decide } from "./check.js";
import type { Facts } from "./facts.js";
import { isUserset, type Member, type Range, resourcesOf, withWildcard } from "./keys.js";
import { isUnion, kindOf, type Leaf, type Model, type Relation, type Rule } from "./model.js";

/** A stored relationship, whose subject is of `kind`, that may give the relation `grants`. */
interface Step {
  readonly kind: string;
  readonly stored: string;
  readonly grants: Relation;
}

/** The model's rules read backwards, and only those that lead to one relation. */
class Routes {
  /** Whether whatever the routes reach has the relation. */
  readonly certain: boolean;
  readonly #implied = new Map<string, string[]>();
  readonly #steps = new Map<string, Step[]>();

  constructor(model: Model, target: Relation) {
    const relations = new Set([target]);
    for (const grants of relations) {
      for (const leaf of necessaryLeaves(grants.rule)) {
        if (leaf.op === "computed") {
          const from = `${grants.type}#${leaf.relation}`;
          append(this.#implied, from, kindOf(grants));
          relations.add(model.relation(from));
        }
        for (const kind of leaf.op === "direct" ? grants.kinds : []) {
          if (!isUserset(kind)) append(this.#steps, kind, { kind, stored: grants.name, grants });
        }
        for (const { stored, kind, to } of model.hopsOf(grants, leaf)) {
          append(this.#steps, kindOf(to), { kind, stored, grants });
          relations.add(to);
        }
      }
    }
    this.certain = [...relations].every(({ rule }) => isUnion(rule));
  }

  /** The relations of the same resource that may follow from this one. */
  impliedBy(kind: string): readonly string[] {
    return this.#implied.get(kind) ?? [];
  }

  stepsFrom(kind: string): readonly Step[] {
    return this.#steps.get(kind) ?? [];
  }

  /** Whether the resources that a step finds lead to no other. They are then candidates. */
  isLast({ grants }: Step): boolean {
    const kinds = new Set([kindOf(grants)]);
    for (const kind of kinds) {
      if (this.#steps.has(kind)) return false;
      for (const implied of this.impliedBy(kind)) kinds.add(implied);
    }
    return true;
  }
}

/** Walks from a subject towards the resources that it may have a relation to. */
export async function resourceCandidates(
  model: Model,
  facts: Facts,
  subject: Member,
  target: Relation,
): Promise<Candidates> {
  const routes = new Routes(model, target);
  const found: string[] = [];
  const sources: Range[] = [];

  await walk(facts, withWildcard(subject), ({ kind, id }): Moves<Member> => {
    if (kind === kindOf(target)) found.push(id);
    return {
      free: routes.impliedBy(kind).map((kind) => ({ kind, id })),
      hops: routes.stepsFrom(kind).flatMap((step) => {
        const range = resourcesOf({ kind: step.kind, id }, step.grants.type, step.stored);
        if (!routes.isLast(step))
          return [{ range, to: (id) => ({ kind: kindOf(step.grants), id }) }];
        sources.push(range);
        return [];
      }),
    };
  });

  const verify: Candidates["verify"] = async (id, lookup) =>
    (await decide(model, lookup, subject, target, id)).allowed;
  return { found, sources, verify: routes.certain ? undefined : verify };
}

/** A rule holds only if one of these does. */
function necessaryLeaves(rule: Rule): Leaf[] {
  switch (rule.op) {
    case "any":
      return rule.rules.flatMap(necessaryLeaves);
    case "all":
      return rule.rules.slice(0, 1).flatMap(necessaryLeaves);
    case "but":
      return necessaryLeaves(rule.base);
    default:
      return [rule];
  }
}

function append<T>(lists: Map<string, T[]>, key: string, item: T): void {
  const list = lists.get(key);
  if (list) list.push(item);
  else lists.set(key, [item]);
}
