import { MAX_DEPTH, tooDeep } from "./limits.js";

export interface Gate<Label> {
  readonly op: "any" | "all" | "not";
  readonly label: Label | undefined;
  /** Undefined until the gate is connected. */
  inputs: readonly Gate<Label>[] | undefined;
  readonly outputs: Gate<Label>[];
  /** How many of its inputs are undecided. */
  waiting: number;
  value: boolean | undefined;
  /** The input that decided it by itself. */
  cause: Gate<Label> | undefined;
}

/**
 * Boolean gates that may form cycles, and that are connected bit by bit. A gate is decided as soon
 * as its inputs allow, and each is visited once, however many paths lead to it.
 */
export class Circuit<Label> {
  readonly #onGate: () => void;

  /** `onGate` is called for each new gate, and may throw to refuse it. */
  constructor(onGate: () => void) {
    this.#onGate = onGate;
  }

  gate(op: Gate<Label>["op"], inputs?: readonly Gate<Label>[], label?: Label): Gate<Label> {
    this.#onGate();
    const gate: Gate<Label> = {
      op,
      label,
      inputs: undefined,
      outputs: [],
      waiting: 0,
      value: undefined,
      cause: undefined,
    };
    if (inputs) this.connect(gate, inputs);
    return gate;
  }

  connect(gate: Gate<Label>, inputs: readonly Gate<Label>[]): void {
    gate.inputs = inputs;
    gate.waiting = inputs.length;
    if (inputs.length === 0) gate.value = gate.op === "all";
    for (const input of inputs) {
      if (input.value === undefined) input.outputs.push(gate);
      else hear(gate, input);
    }
    if (gate.value !== undefined) spread([gate]);
  }

  /** The undecided gates that `root` still depends on, the nearest first. */
  undecided(root: Gate<Label>): Gate<Label>[] {
    const found = new Set(root.value === undefined ? [root] : []);
    for (const { inputs = [] } of found) {
      for (const input of inputs) if (input.value === undefined) found.add(input);
    }
    return [...found];
  }

  /**
   * Makes false the gates that only a cycle among themselves could make true: groups that contain
   * each other gain no member by it. This is the well-founded semantics of logic programs. What it
   * leaves undecided hangs on an unconnected gate, or on its own negation.
   */
  settleCycles(root: Gate<Label>): void {
    for (let round = 0; round < MAX_DEPTH; round++) {
      const gates = this.undecided(root);
      const possible = new Set(gates.filter(({ op, inputs }) => op === "not" || !inputs));
      const lacking = new Map(gates.map((gate) => [gate, gate.op === "all" ? gate.waiting : 1]));
      for (const { outputs } of possible) {
        for (const output of outputs) {
          const count = lacking.get(output) ?? 0;
          lacking.set(output, count - 1);
          if (count === 1) possible.add(output);
        }
      }
      const unfounded = gates.filter((gate) => !possible.has(gate));
      if (unfounded.length === 0) return;
      for (const gate of unfounded) gate.value = false;
      spread(unfounded);
    }
    throw tooDeep();
  }

  /** The labels of the gates that make `root` true, depth first. */
  proof(root: Gate<Label>): Label[] {
    const seen = new Set<Gate<Label>>();
    const stack = root.value ? [root] : [];
    for (let gate = stack.pop(); gate; gate = stack.pop()) {
      if (seen.has(gate) || gate.op === "not") continue;
      seen.add(gate);
      stack.push(...(gate.cause ? [gate.cause] : (gate.inputs ?? []).toReversed()));
    }
    return [...seen].flatMap(({ label }) => label ?? []);
  }
}

/** Tells a gate that one of its inputs is decided, and says whether that decides it too. */
function hear<Label>(gate: Gate<Label>, input: Gate<Label>): boolean {
  if (gate.value !== undefined) return false;
  if (gate.op === "not") gate.value = !input.value;
  else if (input.value === (gate.op === "any")) {
    gate.value = input.value;
    gate.cause = input;
  } else if (--gate.waiting === 0) gate.value = input.value;
  return gate.value !== undefined;
}

function spread<Label>(decided: Gate<Label>[]): void {
  for (const input of decided) {
    for (const output of input.outputs) if (hear(output, input)) decided.push(output);
  }
}
