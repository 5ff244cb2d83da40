import type { Field } from "../config/field.js";
import { readTextFile } from "../config/text-file.js";

/** Reads the SVG that an `iconFile` field names, in a config or a manifest. */
export function readIcon(field: Field): string | undefined {
  if (!field.text) return undefined;
  const path = field.resolvePath(field.text);
  const file = readTextFile(path);
  if ("failure" in file) return field.problem(`leads to ${path}, which ${file.failure}`);
  if (!/<svg[\s>/]/.test(file.text)) return field.problem(`leads to ${path}, which is not an SVG`);
  return file.text.trim();
}
