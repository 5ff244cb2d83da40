import { useSearch } from "wouter/use-browser-location";

/** The address's query. The router's own hook decodes it twice, which spoils a value that holds `%`. */
export const useSearchQuery = () => new URLSearchParams(useSearch());

/** An address with those of the values that are set. */
export function withQuery(path: string, values: Record<string, string | undefined>): string {
  const query = new URLSearchParams();
  for (const [name, value] of Object.entries(values)) if (value) query.set(name, value);
  return query.size > 0 ? `${path}?${query}` : path;
}
