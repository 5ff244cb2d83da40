import { validate as isUuid } from "uuid";
import { unlessNotFound } from "../../sdk/errors.js";
import type { Ref } from "../store/index.js";
import { badCursor, DEFAULT_PAGE_SIZE, type Page, type PageRequest } from "../store/paging.js";

/** A page ends early, with a cursor, once it has read this many refs or holds this much JSON. */
const MAX_SCANNED = 5000;
const MAX_PAGE_CHARACTERS = 8 * 1024 * 1024;

export interface Listing<Kind extends Ref, Item> {
  /** Refs older than `before`, newest first. */
  refs(before: string | undefined, limit: number): Promise<{ refs: Kind[]; more: boolean }>;
  wanted?(ref: Kind): boolean;
  /** One request for many objects. A provider may answer with fewer, or with others. */
  loadMany(refs: Kind[]): Promise<Item[]>;
  loadOne(ref: Kind): Promise<Item>;
  matches(item: Item): boolean;
  /** Adds what the daemon knows of an object, and its provider does not. */
  finish?(item: Item, ref: Kind): Item;
}

/** One page of the objects behind a list of refs. Its cost follows the page, not the list. */
export async function listPage<Kind extends Ref, Item extends { id: string }>(
  listing: Listing<Kind, Item>,
  { limit = DEFAULT_PAGE_SIZE, cursor }: PageRequest,
): Promise<Page<Item>> {
  if (cursor !== undefined && !isUuid(cursor)) throw badCursor();
  const items: Item[] = [];
  let characters = 0;
  let before = cursor;
  for (let scanned = 0; scanned < MAX_SCANNED; ) {
    const { refs, more } = await listing.refs(
      before,
      scanned === 0 ? limit : Math.max(limit, DEFAULT_PAGE_SIZE),
    );
    const wanted = refs.filter((ref) => listing.wanted?.(ref) ?? true);
    const loaded = new Map(
      (wanted.length > 0 ? await listing.loadMany(wanted) : []).map((item) => [item.id, item]),
    );
    for (const ref of wanted) {
      const item = loaded.get(ref.objectId) ?? (await unlessNotFound(listing.loadOne(ref)));
      if (!item || !listing.matches(item)) continue;
      characters += JSON.stringify(item).length;
      items.push(listing.finish?.(item, ref) ?? item);
      if (items.length < limit && characters < MAX_PAGE_CHARACTERS) continue;
      return { items, next: more || ref !== refs.at(-1) ? ref.id : undefined };
    }
    if (!more) return { items };
    scanned += refs.length;
    before = refs.at(-1)?.id;
  }
  return { items, next: before };
}
