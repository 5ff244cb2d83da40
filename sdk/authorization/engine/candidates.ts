import { MAX_PAGE_RECORDS } from "../../indexeddb/limits.js";
import type { Paged } from "../backend.js";
import { positionOf, tokenOf } from "../paging.js";
import type { AuthorizationPage, Paging } from "../types.js";
import type { Lookup } from "./check.js";
import type { Facts } from "./facts.js";
import type { Member, Range } from "./keys.js";
import { MAX_COST, MAX_DEPTH, mapInPortions, portionsOf, tooDeep } from "./limits.js";
import { covers } from "./reads.js";

/** A page ends short after this many windows, if too few of their candidates pass. */
const MAX_WINDOWS = 10;
const MIN_WINDOW_IDS = 100;
/** From all sources together. */
const MAX_WINDOW_IDS = MAX_COST / 10;

/** The ids that a search may return. */
export interface Candidates {
  readonly found: readonly string[];
  /** Ranges that lead nowhere further, and so are read only as far as a page needs. */
  readonly sources: readonly Range[];
  /** Left out where every candidate is a result. */
  readonly verify: ((id: string, facts: Lookup) => Promise<boolean>) | undefined;
}

/** Where a walk may go from one place: to others at once, or to one for each id of a range. */
export interface Moves<Place> {
  readonly free: readonly Place[];
  readonly hops: readonly { readonly range: Range; to(id: string): Place }[];
}

/** Visits each place once, breadth first. */
export async function walk<Place extends Member & { readonly negated?: boolean }>(
  facts: Facts,
  start: readonly Place[],
  visit: (place: Place) => Moves<Place>,
): Promise<void> {
  const seen = new Set<string>();
  let level = [...start];
  for (let depth = 0; level.length > 0; depth++) {
    const hops: Moves<Place>["hops"][number][] = [];
    for (const place of level) {
      const key = `${place.negated === true} ${place.kind}@${place.id}`;
      if (seen.has(key)) continue;
      seen.add(key);
      const moves = visit(place);
      level.push(...moves.free);
      hops.push(...moves.hops);
    }
    if (depth === MAX_DEPTH && hops.length > 0) throw tooDeep();
    const reached = await mapInPortions(hops, async ({ range, to }) =>
      (await facts.all(range, false)).map(to),
    );
    level = reached.flat();
  }
}

/** Merges the candidates in the order of their ids, a window at a time, until a page is full. */
export async function pageOfCandidates(
  facts: Facts,
  { found, sources, verify }: Candidates,
  { limit, after }: Paged<Paging>,
): Promise<AuthorizationPage<string>> {
  const wanted = Math.min(Math.max(limit + 1, verify ? MIN_WINDOW_IDS : 0), MAX_PAGE_RECORDS);
  const share = Math.min(wanted, Math.ceil(MAX_WINDOW_IDS / sources.length));
  const items: string[] = [];
  let position = positionOf(after);
  // The page ends short once half of what is left is spent, rather than risk the limit.
  const reserve = facts.budget.remaining / 2;
  const endHere = () => ({ items, next: tokenOf(position) });

  for (let windows = 0; windows < MAX_WINDOWS; windows++) {
    const start = position;
    const slices = await mapInPortions(sources, (range) => facts.slice(range, start, share, false));
    const [horizon] = slices.flatMap(({ ids, complete }) => (complete ? [] : ids.slice(-1))).sort();
    const window = [...new Set([...found, ...slices.flatMap(({ ids }) => ids)])]
      .filter((id) => id > start && (horizon === undefined || id <= horizon))
      .sort();
    const lookup = lookupWithin(facts, sources, start, share);
    for await (const portion of portionsOf(window)) {
      if (verify && position > start && facts.budget.remaining < reserve) return endHere();
      const verdicts = await Promise.all(portion.map((id) => verify?.(id, lookup) ?? true));
      for (const [at, id] of portion.entries()) {
        if (verdicts[at] && items.length === limit) return endHere();
        if (verdicts[at]) items.push(id);
        position = id;
      }
    }
    if (horizon === undefined) return { items };
    if (facts.budget.remaining < reserve) break;
  }
  return endHere();
}

/** The window's slices already tell who is in each source, which saves a read for each pair. */
function lookupWithin(
  facts: Facts,
  sources: readonly Range[],
  start: string,
  share: number,
): Lookup {
  const sliced = new Set(
    sources.flatMap(({ order, prefix }) => (order === "resource" ? prefix : [])),
  );
  return {
    budget: facts.budget,
    all: (range, exact) => facts.all(range, exact),
    async has(range, id) {
      if (!sliced.has(range.prefix) || id <= start) return facts.has(range, id);
      const slice = await facts.slice(range, start, share, true);
      return covers(slice, id) ? slice.ids.includes(id) : facts.has(range, id);
    },
  };
}
