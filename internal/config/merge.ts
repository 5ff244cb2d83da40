import { isBlank, type Node } from "./tree.js";

/**
 * Lays one file over another: maps merge, anything else replaces, and a blank key changes nothing.
 * A `null` stays in the tree, where it reads as absent, so that a misspelt deletion is still caught.
 */
export function merge(base: Node | undefined, overlay: Node): Node {
  if (base && isBlank(overlay)) return base;
  if (base?.type !== "map" || overlay.type !== "map") return overlay;
  const entries = new Map(base.entries);
  for (const [key, node] of overlay.entries) entries.set(key, merge(entries.get(key), node));
  return { type: "map", entries, at: base.at };
}
