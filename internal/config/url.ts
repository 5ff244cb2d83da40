import type { Field } from "./field.js";

/** Empty text, as `${URL:-}` gives, leaves the field unset. */
export function readUrl(field: Field): URL | undefined {
  if (!field.text) return undefined;
  const url = URL.canParse(field.text) ? new URL(field.text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.host.includes("*")) {
    return field.problem("must be one http or https URL, such as https://gestalt.example.com");
  }
  if (url.username || url.password || url.search || url.hash) {
    return field.problem("must have no login, query or fragment");
  }
  return url;
}
