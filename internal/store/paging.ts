import { GestaltError } from "../../sdk/errors.js";

export const DEFAULT_PAGE_SIZE = 100;

export interface PageRequest {
  readonly limit?: number | undefined;
  readonly cursor?: string | undefined;
}

export interface Page<Item> {
  readonly items: Item[];
  /** The cursor of the page after this one. */
  readonly next?: string | undefined;
}

/** One page of a list that is already in memory. */
export function pageOf<Item>(
  all: readonly Item[],
  { limit = DEFAULT_PAGE_SIZE, cursor = "0" }: PageRequest,
): Page<Item> {
  const start = numberIn(cursor);
  return {
    items: all.slice(start, start + limit),
    next: start + limit < all.length ? String(start + limit) : undefined,
  };
}

/** The position that a numeric cursor holds. */
export function numberIn(cursor: string): number {
  if (/^\d{1,15}$/.test(cursor)) return Number(cursor);
  throw badCursor();
}

export const badCursor = () =>
  new GestaltError(
    "invalid_argument",
    'parameter "cursor" must come from the Link header of the page before',
  );
