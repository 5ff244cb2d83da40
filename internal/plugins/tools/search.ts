import { createHash } from "node:crypto";
import type MiniSearch from "minisearch";
import { isJsonObject } from "../../../sdk/json.js";
import type { CatalogOperation } from "../plugin.js";
import type { Shelf, Tool } from "./tool.js";

const MAX_QUERY_CHARACTERS = 500;
const MAX_INDEXED_CHARACTERS = 4000;
/** How many entries the index may hold beyond the tools of the search at hand. */
const MAX_OTHER_ENTRIES = 50_000;
/** Other requests are served between one chunk and the next. */
const CHUNK = 200;

export interface Match {
  readonly tool: Tool;
  readonly score: number;
}

/**
 * Ranked full-text search. Scores of separate indexes cannot be compared, so every catalog goes into
 * one, where a tool that many callers have discovered is a single entry.
 */
export class ToolSearch {
  #index = new Index();

  /** Best first. A tool's exact id, name or title wins, and an empty query matches everything. */
  async search(shelves: readonly Shelf[], query: string): Promise<Match[]> {
    const text = query.trim().slice(0, MAX_QUERY_CHARACTERS);
    const all = shelves.flatMap((shelf) => [...shelf.values()]);
    if (!text) return all.map((tool) => ({ tool, score: 0 }));
    if (this.#index.size > all.length + MAX_OTHER_ENTRIES) this.#index = new Index();
    const ranked = await this.#index.search(shelves, text);
    const lower = text.toLowerCase();
    const exact = new Set([
      ...all.filter(({ id, name }) => id === text || name === text),
      ...all.filter(({ operation }) => operation.title?.toLowerCase() === lower),
    ]);
    const score = (ranked[0]?.score ?? 0) + 1;
    return [
      ...[...exact].map((tool) => ({ tool, score })),
      ...ranked.filter(({ tool }) => !exact.has(tool)),
    ];
  }
}

class Index {
  readonly #keys = new Set<string>();
  readonly #shelves = new WeakMap<Shelf, ReadonlyMap<string, Tool>>();
  /** Resolves when it has every entry of `#keys`. */
  #engine: Promise<MiniSearch> | undefined;

  get size(): number {
    return this.#keys.size;
  }

  async search(shelves: readonly Shelf[], text: string): Promise<Match[]> {
    const byKey = shelves.map((shelf) => this.#shelves.get(shelf) ?? this.#add(shelf));
    const hits = (await this.#engine)?.search(text) ?? [];
    return hits.flatMap(({ id, score }) => {
      const tool = byKey.find((tools) => tools.has(id))?.get(id);
      return tool ? [{ tool, score }] : [];
    });
  }

  #add(shelf: Shelf): ReadonlyMap<string, Tool> {
    const entries = [...shelf.values()].map((tool) => ({ tool, entry: entryOf(tool) }));
    const added = entries.map(({ entry }) => entry).filter(({ id }) => !this.#keys.has(id));
    for (const { id } of added) this.#keys.add(id);
    this.#engine = (this.#engine ?? newEngine()).then(async (engine) => {
      await engine.addAllAsync(added, { chunkSize: CHUNK });
      return engine;
    });
    const byKey = new Map(entries.map(({ tool, entry }) => [entry.id, tool]));
    this.#shelves.set(shelf, byKey);
    return byKey;
  }
}

function entryOf({ id, operation }: Tool) {
  const more = [...(operation.tags ?? []), ...readyParameterNames(operation)].join(" ");
  const [name, title, description, rest] = [id, operation.title, operation.description, more].map(
    (text) => text?.slice(0, MAX_INDEXED_CHARACTERS),
  );
  const key = createHash("sha256").update(JSON.stringify([id, title, description, rest]));
  return { id: key.digest("base64"), name, title, description, more: rest };
}

/** A schema behind a getter is made at first use, which indexing must not count as. */
function readyParameterNames(operation: CatalogOperation): string[] {
  const schema: unknown = Object.getOwnPropertyDescriptor(operation, "inputSchema")?.value;
  return isJsonObject(schema) && isJsonObject(schema.properties)
    ? Object.keys(schema.properties)
    : [];
}

async function newEngine(): Promise<MiniSearch> {
  const { default: Search } = await import("minisearch");
  return new Search({
    fields: ["name", "title", "description", "more"],
    tokenize: (text) => text.replace(/(?<=\p{Ll})(?=\p{Lu})/gu, " ").split(/[^\p{L}\p{N}]+/u),
    // APIs name things in the plural, as in `issues.create`, and a query often does not.
    processTerm: (term) => term.toLowerCase().replace(/(?<=\w\w[^s])s$/, ""),
    searchOptions: { boost: { name: 3, title: 2 }, prefix: (term) => term.length > 2, fuzzy: 0.2 },
  });
}
