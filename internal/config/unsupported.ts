import type { Field } from "./field.js";
import { isNull, type Node } from "./tree.js";

/**
 * A documented feature that this version lacks. In `field`, `*` is any key and `a|b` is either key.
 * With `value`, the field exists and only these values are missing.
 */
export interface Unsupported {
  readonly field: string;
  readonly value?: RegExp;
}

export const UNSUPPORTED_CONFIG: readonly Unsupported[] = [
  { field: "providers.indexeddb.*.source", value: /^(mongodb|dynamodb)$/ },
];

/** Refuses each use of a missing feature. An empty section asks for nothing, and is dropped. */
export function refuseUnsupported(root: Field, table: readonly Unsupported[]): void {
  // Discarding waits until the end, so that one refusal does not hide another inside it.
  const refused: Field[] = [];
  for (const { field: pattern, value } of table) {
    for (const [parent, key] of matches(root, pattern.split("."))) {
      const field = parent.get(key);
      if (value) {
        if (!value.test(field.text ?? "")) continue;
        // Only a bare word is shown, because a URL may hold a token.
        const shown = /^\w+$/.test(field.text ?? "") ? `"${field.text}"` : "a value";
        field.problem(`has ${shown}, which is not supported by this version`);
        refused.push(parent);
      } else if (field.node && !isEmpty(field.node)) {
        field.report(field.at, `${field.name} is not supported by this version`);
        refused.push(field);
      } else if (parent.node?.type === "map") parent.node.entries.delete(key);
    }
  }
  for (const field of refused) field.discard();
}

function matches(parent: Field, [step = "", ...rest]: readonly string[]): [Field, string][] {
  if (parent.node?.type !== "map") return [];
  return [...parent.node.entries.keys()]
    .filter((key) => step === "*" || step.split("|").includes(key))
    .flatMap((key) => (rest.length === 0 ? [[parent, key]] : matches(parent.get(key), rest)));
}

function isEmpty(node: Node): boolean {
  return isNull(node) || (node.type === "map" && [...node.entries.values()].every(isEmpty));
}
