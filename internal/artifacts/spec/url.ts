import type { Field } from "../../config/field.js";

/** The names in the `{name}`s of a URL or a path. */
export const placeholdersOf = (template: string): string[] =>
  [...template.matchAll(/\{([^{}]+)\}/g)].map(([, name = ""]) => name);

/** An http or https URL, which may have `{name}`s. `implied` stands in where no file sets it. */
export function readUrl(field: Field, implied?: string): string | undefined {
  const text = field.node ? field.text : implied;
  if (text === undefined) return field.problem("is required");
  const sample = text.replace(/(?<=:)\{[^{}]+\}/, "1").replace(/\{[^{}]+\}/g, "x");
  const url = /^https?:\/\//i.test(sample) && URL.canParse(sample) ? new URL(sample) : undefined;
  if (!url) return field.problem("must be an http or https URL");
  if (url.username || url.password)
    return field.problem("must not hold a user or a password; use a connection");
  return text;
}
