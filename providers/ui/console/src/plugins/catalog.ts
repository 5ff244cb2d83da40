import { useQuery } from "@tanstack/react-query";
import type { Page, Plugin } from "gestaltd/client";
import { client } from "../api/client.js";

export const PLUGINS_KEY = ["plugin-catalog"];
const PAGE_SIZE = 1000;
const MAX_PAGES = 50;

export type Connection = Plugin["connections"][number];

/** Which of the caller's credentials a call uses. */
export interface Choice {
  readonly connection?: string;
  readonly instance?: string;
}

async function readAll<Item>(
  read: (query: { limit: number; cursor?: string }) => Promise<Page<Item>>,
): Promise<Item[]> {
  const items: Item[] = [];
  let cursor: string | undefined;
  for (let pages = 0; pages < MAX_PAGES; pages++) {
    const page = await read({ limit: PAGE_SIZE, cursor });
    items.push(...page.items);
    cursor = page.cursor;
    if (!cursor) return items;
  }
  throw new Error("this list is too long to show");
}

export const usePlugins = () =>
  useQuery({
    queryKey: PLUGINS_KEY,
    queryFn: ({ signal }) => readAll((query) => client.plugins.list(query, { signal })),
    select: (plugins) => plugins.toSorted((a, b) => titleOf(a).localeCompare(titleOf(b))),
  });

export const useOperations = (plugin: Plugin) =>
  useQuery({
    queryKey: [...PLUGINS_KEY, plugin.name],
    queryFn: ({ signal }) =>
      readAll((query) =>
        client.plugins.operations(plugin.name, query, { ...usualChoice(plugin), signal }),
      ),
    staleTime: 60_000,
  });

/** The daemon chooses, unless the usual connection has several accounts. */
export function usualChoice({ connections, instances }: Plugin): Choice {
  const usual = connections.find((one) => one.default || connections.length === 1);
  const stored = instances.filter(({ connection }) => connection === usual?.name);
  if (stored.length < 2) return {};
  return { instance: (stored.find((one) => !one.reconnectRequired) ?? stored[0])?.name };
}

export const titleOf = ({ displayName, name }: { displayName?: string; name: string }) =>
  displayName || name;

export const pluginPath = ({ name }: Plugin) => `/plugins/${encodeURIComponent(name)}`;
