import type { JsonValue } from "../../sdk/json.js";
import type { Position } from "./problems.js";

/**
 * A value together with the place that set it. The place survives layering, so a problem names the
 * right line and a relative path resolves from the right folder. No node is shared, so each step of
 * loading may change the tree in place.
 */
export type Node = MapNode | ListNode | ScalarNode;

interface Located {
  /** Where the node's key is, or the node itself if it has no key. */
  readonly at: Position;
  /** Set once a problem with this node is reported, so that no later step repeats it. */
  invalid?: boolean;
}

export interface MapNode extends Located {
  readonly type: "map";
  readonly entries: Map<string, Node>;
}

export interface ListNode extends Located {
  readonly type: "list";
  readonly items: Node[];
}

export interface ScalarNode extends Located {
  readonly type: "scalar";
  value: string | number | boolean | null;
  /** The spelling, which keeps `007` and `1.10` whole. It is "" for a key with nothing after it. */
  text: string;
  /** Came from a variable or a secret, which have no types, so the schema decides the type. */
  untyped?: boolean;
  /** The parts of the text that must never be printed. */
  secrets?: readonly string[];
}

export type Path = readonly (string | number)[];

/** A path as messages spell it, in quotes: `"plugins.notes.cache[0]"`. */
export function fieldName(path: Path): string {
  const steps = path.map((step, index) => {
    if (typeof step === "number") return `[${step}]`;
    return index === 0 ? step : `.${step}`;
  });
  return path.length === 0 ? "the file" : JSON.stringify(steps.join(""));
}

export function isNull(node: Node): boolean {
  return node.type === "scalar" && node.value === null;
}

/** A key with nothing after it, as is left when a section's lines are commented out. */
export function isBlank(node: Node): boolean {
  return node.type === "scalar" && node.value === null && node.text === "";
}

export function childrenOf(node: Node | undefined): [string | number, Node][] {
  if (node?.type === "map") return [...node.entries];
  return node?.type === "list" ? [...node.items.entries()] : [];
}

export function childOf(node: Node | undefined, step: string | number): Node | undefined {
  if (node?.type === "map") return node.entries.get(String(step));
  return node?.type === "list" ? node.items[Number(step)] : undefined;
}

/** Visits parents before their children. */
export function walk(node: Node, visit: (node: Node, path: Path) => void, path: Path = []): void {
  visit(node, path);
  for (const [step, child] of childrenOf(node)) walk(child, visit, [...path, step]);
}

/** The plain value, without the keys that are null or blank. */
export function toJson(
  node: Node,
  render: (scalar: ScalarNode) => JsonValue = (scalar) => scalar.value,
): JsonValue {
  if (node.type === "scalar") return render(node);
  if (node.type === "list") return node.items.map((item) => toJson(item, render));
  return Object.fromEntries(
    [...node.entries]
      .filter(([, child]) => !isNull(child))
      .map(([key, child]) => [key, toJson(child, render)]),
  );
}
