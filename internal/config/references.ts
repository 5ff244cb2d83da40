import type { Field } from "./field.js";
import { suggest } from "./suggest.js";

/** Checks that a field names an entry of `section`. */
export function checkReference(field: Field, section: Field): void {
  const name = field.text;
  if (name === undefined || section.invalid || section.keys.includes(name)) return;
  const advice = section.keys.length > 0 ? suggest(name, section.keys) : "add that entry";
  field.problem(`names "${name}", which is not in ${section.name}; ${advice}`);
}

/** The entry that is marked `default: true`, or else the only one. */
export function defaultEntry(section: Field): string | undefined {
  const [first, ...others] = section.keys.filter((name) => {
    const { node } = section.get(name, "default");
    return node?.type === "scalar" && node.value === true;
  });
  for (const name of others) {
    section.get(name, "default").problem(`is true, but "${first}" is the default; keep one`);
  }
  return first ?? (section.keys.length === 1 ? section.keys[0] : undefined);
}

/** The entry of a kind that the daemon itself uses, or undefined if the kind has none. */
export function selectedEntry(root: Field, kind: string): string | undefined {
  const section = root.get("providers", kind);
  const selector = root.get("server", "providers", kind);
  checkReference(selector, section);
  if (section.keys.length === 0) return undefined;
  const name = selector.text ?? defaultEntry(section);
  if (name !== undefined) return name;
  selector.problem(`is required with several entries; choose from: ${section.keys.join(", ")}`);
  return "";
}
