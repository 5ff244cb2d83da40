import type MiniSearch from "minisearch";
import { isJsonObject } from "../../../sdk/json.js";
import type { CatalogOperation, Plugin } from "../../plugins/index.js";
import { toolNames } from "./names.js";

const MAX_QUERY_CHARACTERS = 500;

export interface IndexedTool {
  /** Such as `notes.add`. A plugin's name has no dot. */
  readonly id: string;
  readonly name: string;
  readonly plugin: string;
  readonly operation: CatalogOperation;
}

/** Every operation of a set of catalogs as a tool, with ranked full-text search. */
export class ToolIndex {
  readonly tools: ReadonlyMap<string, IndexedTool>;
  #search: Promise<MiniSearch> | undefined;

  constructor(plugins: readonly Plugin[]) {
    const all = plugins.flatMap((plugin) =>
      [...(plugin.catalog()?.values() ?? [])].map((operation) => ({
        id: `${plugin.name}.${operation.id}`,
        plugin: plugin.name,
        operation,
      })),
    );
    const names = toolNames(all.map(({ id }) => id));
    this.tools = new Map(
      all.map((tool) => [tool.id, { ...tool, name: names.get(tool.id) ?? tool.id }]),
    );
  }

  /** Best first. A tool's exact id or name wins, and an empty query matches everything. */
  async search(query: string): Promise<{ tool: IndexedTool; score: number }[]> {
    const text = query.trim().slice(0, MAX_QUERY_CHARACTERS);
    const all = [...this.tools.values()];
    if (!text) return all.map((tool) => ({ tool, score: 0 }));
    this.#search ??= buildSearch(all);
    const ranked = (await this.#search).search(text).flatMap(({ id, score }) => {
      const tool = this.tools.get(id);
      return tool ? [{ tool, score }] : [];
    });
    const exact = all.find(({ id, name }) => id === text || name === text);
    if (!exact) return ranked;
    return [
      { tool: exact, score: (ranked[0]?.score ?? 0) + 1 },
      ...ranked.filter(({ tool }) => tool !== exact),
    ];
  }
}

export const parameterNames = ({ inputSchema: { properties } }: CatalogOperation): string[] =>
  isJsonObject(properties) ? Object.keys(properties) : [];

async function buildSearch(tools: readonly IndexedTool[]): Promise<MiniSearch> {
  const { default: Search } = await import("minisearch");
  const search = new Search({
    fields: ["name", "title", "description", "more"],
    tokenize: (text) => text.replace(/(?<=\p{Ll})(?=\p{Lu})/gu, " ").split(/[^\p{L}\p{N}]+/u),
    searchOptions: { boost: { name: 3, title: 2 }, prefix: (term) => term.length > 2, fuzzy: 0.2 },
  });
  search.addAll(
    tools.map(({ id, operation }) => ({
      id,
      name: id,
      title: operation.title,
      description: operation.description,
      more: [...(operation.tags ?? []), ...parameterNames(operation)].join(" "),
    })),
  );
  return search;
}
