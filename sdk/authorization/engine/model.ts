import { invalid, quote } from "../names.js";
import type { PlainModel } from "../types.js";
import { fromTuple, isUserset, type Tuple, typeOf } from "./keys.js";

/** Those who have the relation directly; another relation; or a relation of each related resource. */
export type Leaf =
  | { readonly op: "direct" }
  | { readonly op: "computed"; readonly relation: string }
  | { readonly op: "from"; readonly relation: string; readonly tupleset: string };

export type Rule =
  | Leaf
  | { readonly op: "any" | "all"; readonly rules: readonly Rule[] }
  | { readonly op: "but"; readonly base: Rule; readonly subtract: Rule };

export interface Relation {
  readonly type: string;
  readonly name: string;
  /** The name that a check gives it. A relation of a plain model has none. */
  readonly action?: string;
  /** The kinds of subject that may have it directly. */
  readonly kinds: readonly string[];
  readonly rule: Rule;
}

/** A model in the form that is stored, so that using one needs no parser. */
export interface Definition {
  readonly types: readonly string[];
  readonly relations: readonly Relation[];
}

/** The kind of a relation's usersets, such as `group#member`. */
export const kindOf = ({ type, name }: Relation) => `${type}#${name}`;

export class Model {
  readonly id: string;
  /** By type, then by action. */
  readonly #actions: Map<string, Map<string, Relation>>;
  readonly #relations: Map<string, Relation>;

  constructor(id: string, { types, relations }: Definition) {
    this.id = id;
    this.#relations = new Map(relations.map((relation) => [kindOf(relation), relation]));
    this.#actions = new Map(types.map((type) => [type, new Map()]));
    for (const relation of relations) {
      if (relation.action) this.#actions.get(relation.type)?.set(relation.action, relation);
    }
  }

  actionsOf(type: string): ReadonlyMap<string, Relation> {
    const actions = this.#actions.get(type);
    if (actions) return actions;
    throw invalid(`the model has no type "${type}"`);
  }

  action(type: string, action: string): Relation {
    const relation = this.actionsOf(type).get(action);
    if (relation) return relation;
    throw invalid(`the type "${type}" has no action "${action}" in the model`);
  }

  /** The relation behind a kind such as `group#member`. */
  relation(kind: string): Relation {
    const relation = this.#relations.get(kind);
    if (relation) return relation;
    this.actionsOf(typeOf(kind));
    throw invalid(`the model has no relation "${kind}"`);
  }

  checkKind(kind: string): void {
    if (isUserset(kind)) this.relation(kind);
    else this.actionsOf(typeOf(kind));
  }

  checkTuple(tuple: Tuple): void {
    const kind = `${tuple.resource.type}#${tuple.relation}`;
    const kinds = this.#relations.get(kind)?.kinds;
    if (kinds?.includes(tuple.subject.kind)) return;
    const { subject, relation, resource } = fromTuple(tuple);
    const reason = !kinds
      ? `the model has no relation "${kind}"`
      : kinds.length === 0
        ? `"${kind}" only follows from other relations`
        : `"${kind}" takes only ${kinds.join(", ")}`;
    throw invalid(`${quote(subject)} cannot be ${relation} of ${quote(resource)}: ${reason}`);
  }

  /**
   * The stored relationships that a leaf follows to other resources, and the relation that it then
   * asks about. One that was written under another model, and fits none of these, has no effect.
   */
  hopsOf(owner: Relation, leaf: Leaf): { stored: string; kind: string; to: Relation }[] {
    if (leaf.op === "computed") return [];
    if (leaf.op === "direct") {
      const usersets = owner.kinds.filter(isUserset);
      return usersets.map((kind) => ({ stored: owner.name, kind, to: this.relation(kind) }));
    }
    return this.relation(`${owner.type}#${leaf.tupleset}`).kinds.flatMap((kind) => {
      const to = this.#relations.get(`${kind}#${leaf.relation}`);
      return to ? [{ stored: leaf.tupleset, kind, to }] : [];
    });
  }
}

/** Whether each leaf is enough by itself. */
export function isUnion(rule: Rule): boolean {
  return rule.op === "any" ? rule.rules.every(isUnion) : rule.op !== "all" && rule.op !== "but";
}

/** An action becomes a relation, under a name that no other can have. */
export function defineFromPlain(model: PlainModel): Definition {
  const relations = Object.entries(model).flatMap(([type, { relations, actions }]) => [
    ...Object.entries(relations).map(
      ([name, kinds]): Relation => ({ type, name, kinds, rule: { op: "direct" } }),
    ),
    ...Object.entries(actions).map(([action, grantedBy]): Relation => {
      const rules = grantedBy.map((relation): Rule => ({ op: "computed", relation }));
      return { type, name: `@${action}`, action, kinds: [], rule: { op: "any", rules } };
    }),
  ]);
  const kinds = relations.flatMap(({ kinds }) => kinds);
  const definition = {
    types: [...new Set([...Object.keys(model), ...kinds.map(typeOf)])],
    relations,
  };
  const check = new Model("", definition);
  for (const kind of kinds) check.checkKind(kind);
  return definition;
}
