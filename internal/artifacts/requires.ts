import type { Field } from "../config/field.js";
import { checkReference } from "../config/references.js";
import type { Manifest } from "./manifest.js";

/** Checks that the plugins can start in an order that gives each what its manifest requires. */
export function checkRequires(manifests: ReadonlyMap<string, Manifest>, plugins: Field): void {
  const finished = new Set<string>();
  const visit = (name: string, trail: readonly string[]) => {
    const manifest = manifests.get(name);
    if (!manifest || finished.has(name)) return;
    const chain = [...trail, name];
    for (const [index, required] of (manifest.values.spec?.requires ?? []).entries()) {
      const field = manifest.root.get("spec", "requires", index);
      checkReference(field, plugins);
      if (chain.includes(required)) {
        const cycle = [...chain.slice(chain.indexOf(required)), required].join(" -> ");
        field.problem(`makes a cycle, so none of these can start first: ${cycle}`);
      } else visit(required, chain);
    }
    finished.add(name);
  };
  for (const name of manifests.keys()) visit(name, []);
}
