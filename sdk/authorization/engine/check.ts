import type { Entity } from "../names.js";
import { Circuit, type Gate } from "./circuit.js";
import type { Facts } from "./facts.js";
import { isUserset, type Member, subjectsOf, type Tuple, withWildcard } from "./keys.js";
import {
  GATE_COST,
  MAX_DEPTH,
  MAX_GATES,
  MAX_GATES_SIDE_BY_SIDE,
  portionsOf,
  tooDeep,
  tooWide,
} from "./limits.js";
import { kindOf, type Leaf, type Model, type Relation, type Rule } from "./model.js";

export type Lookup = Pick<Facts, "has" | "all" | "budget">;

export interface Verdict {
  readonly allowed: boolean;
  proof(): Tuple[];
}

/** A gate that waits for a read, and gets an input for each id that is found. */
interface Pending {
  read(): Promise<readonly string[]>;
  inputOf(id: string): Gate<Tuple>;
}

/**
 * Whether one subject has a relation. The rules become a circuit, which grows breadth first: each
 * round makes the reads that could still change the answer, all at once.
 */
export function decide(
  model: Model,
  facts: Lookup,
  subject: Member,
  relation: Relation,
  id: string,
): Promise<Verdict> {
  let outgrown = false;
  const attempt = (maxGates: number) => {
    let gates = 0;
    const circuit = new Circuit<Tuple>(() => {
      facts.budget.spend(GATE_COST);
      outgrown = ++gates > maxGates;
      if (outgrown) throw tooWide();
    });
    return new Check(model, facts, subject, circuit).decide(relation, id);
  };
  return attempt(MAX_GATES_SIDE_BY_SIDE).catch((error) => {
    if (!outgrown) throw error;
    return facts.budget.alone(() => attempt(MAX_GATES));
  });
}

class Check {
  readonly #model: Model;
  readonly #facts: Lookup;
  readonly #subject: Member;
  readonly #circuit: Circuit<Tuple>;
  readonly #nodes = new Map<string, Gate<Tuple>>();
  readonly #unbuilt: (() => void)[] = [];
  readonly #pending = new Map<Gate<Tuple>, Pending>();

  constructor(model: Model, facts: Lookup, subject: Member, circuit: Circuit<Tuple>) {
    this.#circuit = circuit;
    this.#model = model;
    this.#facts = facts;
    this.#subject = subject;
  }

  async decide(relation: Relation, id: string): Promise<Verdict> {
    const root = this.#node(relation, id);
    this.#build();
    for (let depth = 0; depth < MAX_DEPTH; depth++) {
      const needed = this.#needed(root);
      if (needed.length === 0) break;
      for await (const portion of portionsOf(needed)) {
        const found = await Promise.all(
          portion.map(async (one) => ({ ...one, ids: await one.read() })),
        );
        for (const { gate, inputOf, ids } of found) this.#circuit.connect(gate, ids.map(inputOf));
        this.#build();
        if (root.value !== undefined) break;
      }
    }
    this.#circuit.settleCycles(root);
    if (this.#needed(root).length > 0) throw tooDeep();
    // What is still undecided depends on its own negation, and is denied.
    return { allowed: root.value === true, proof: () => this.#circuit.proof(root) };
  }

  #needed(root: Gate<Tuple>) {
    return this.#circuit.undecided(root).flatMap((gate) => {
      const pending = gate.inputs ? undefined : this.#pending.get(gate);
      return pending ? [{ ...pending, gate }] : [];
    });
  }

  /** The gate for one relation of one resource. A userset counts as one of its own members. */
  #node(relation: Relation, id: string): Gate<Tuple> {
    const kind = kindOf(relation);
    const key = `${kind}@${id}`;
    const known = this.#nodes.get(key);
    if (known) return known;
    const gate = this.#circuit.gate("all");
    this.#nodes.set(key, gate);
    const isSubject = this.#subject.kind === kind && this.#subject.id === id;
    this.#unbuilt.push(() => {
      this.#circuit.connect(gate, isSubject ? [] : [this.#rule(relation, relation.rule, id)]);
    });
    return gate;
  }

  /** A loop, since relations may refer to each other more deeply than the stack goes. */
  #build(): void {
    for (let next = this.#unbuilt.pop(); next; next = this.#unbuilt.pop()) next();
  }

  #rule(owner: Relation, rule: Rule, id: string): Gate<Tuple> {
    const gateOf = (part: Rule) => this.#rule(owner, part, id);
    switch (rule.op) {
      case "any":
      case "all":
        return this.#circuit.gate(rule.op, rule.rules.map(gateOf));
      case "but": {
        const base = gateOf(rule.base);
        return this.#circuit.gate("all", [
          base,
          this.#circuit.gate("not", [gateOf(rule.subtract)]),
        ]);
      }
      case "computed":
        return this.#node(this.#model.relation(`${owner.type}#${rule.relation}`), id);
      default: {
        const resource = { type: owner.type, id };
        const direct = rule.op === "direct" ? this.#direct(owner, resource) : [];
        return this.#circuit.gate("any", [...direct, ...this.#hops(owner, rule, resource)]);
      }
    }
  }

  /** A subject that is a userset is found by the hops. */
  #direct({ name: relation, kinds }: Relation, resource: Entity): Gate<Tuple>[] {
    return withWildcard(this.#subject)
      .filter(({ kind }) => kinds.includes(kind) && !isUserset(kind))
      .map((subject) => {
        const range = subjectsOf(resource, relation, subject.kind);
        return this.#await({
          read: async () => ((await this.#facts.has(range, subject.id)) ? [subject.id] : []),
          inputOf: () => this.#circuit.gate("all", [], { subject, relation, resource }),
        });
      });
  }

  #hops(owner: Relation, leaf: Leaf, resource: Entity): Gate<Tuple>[] {
    return this.#model.hopsOf(owner, leaf).map(({ stored: relation, kind, to }) =>
      this.#await({
        read: () => this.#facts.all(subjectsOf(resource, relation, kind), true),
        inputOf: (id) => {
          const tuple = { subject: { kind, id }, relation, resource };
          return this.#circuit.gate("all", [this.#node(to, id)], tuple);
        },
      }),
    );
  }

  #await(pending: Pending): Gate<Tuple> {
    const gate = this.#circuit.gate("any");
    this.#pending.set(gate, pending);
    return gate;
  }
}
