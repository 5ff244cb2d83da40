import { type QueryKey, useQueryClient } from "@tanstack/react-query";
import { type SyntheticEvent, useState } from "react";
import { useLocation } from "wouter";
import { useSearch } from "wouter/use-browser-location";

type Values = Readonly<Record<string, string | undefined>>;

/** An address with the values that are not empty as its query. */
export function withQuery(path: string, values: Values): string {
  const query = new URLSearchParams();
  for (const [name, value] of Object.entries(values)) if (value) query.set(name, value);
  return query.size > 0 ? `${path}?${query}` : path;
}

/** The address's query, and a way to change it. The router's own would decode a `%` twice. */
export function useQueryValues() {
  const [path, navigate] = useLocation();
  const values: Values = Object.fromEntries(
    [...new URLSearchParams(useSearch())].filter(([, value]) => value),
  );
  const change = (changes: Values, { replace = false } = {}) =>
    navigate(withQuery(path, { ...values, ...changes }), { replace });
  return [values, change] as const;
}

/**
 * A form whose values go into the address when it is submitted. Submitting the same values reads
 * the queries under `answers` again.
 */
export function useQueryForm(answers: QueryKey) {
  const queries = useQueryClient();
  const [asked, change] = useQueryValues();
  const address = withQuery("", asked);
  const [edits, setEdits] = useState<{ address: string; values: Values }>();
  const draft = edits?.address === address ? edits.values : asked;
  return {
    asked,
    draft,
    edit: (changes: Values) => setEdits({ address, values: { ...draft, ...changes } }),
    discard: () => setEdits(undefined),
    submit(event: SyntheticEvent, more: Values = {}) {
      event.preventDefault();
      const entries = Object.entries({ ...draft, ...more });
      const values = Object.fromEntries(entries.map(([name, value]) => [name, value?.trim()]));
      setEdits(undefined);
      if (withQuery("", values) === address) void queries.resetQueries({ queryKey: answers });
      else change(values);
    },
  };
}
