import { invalid } from "./names.js";
import type { AuthorizationPage } from "./types.js";

const MARK = "after:";
const MAX_TOKEN_LENGTH = 4096;

/** A token names the last item sent, so that writes between two pages repeat and skip nothing. */
export function tokenOf(position: string): string {
  return Buffer.from(MARK + position).toString("base64url");
}

/** The first page follows the empty position. */
export function positionOf(token: string | undefined): string {
  if (token === undefined) return "";
  const text = token.length > MAX_TOKEN_LENGTH ? "" : Buffer.from(token, "base64url").toString();
  if (text.startsWith(MARK)) return text.slice(MARK.length);
  throw invalid("the page token is not one that an earlier page gave");
}

/** One page of `all`, in the order of their keys. Items that share a key count once. */
export function cutPage<T>(
  all: readonly T[],
  { limit, after }: { readonly limit: number; readonly after?: string | undefined },
  keyOf: (item: T, index: number) => string,
): AuthorizationPage<T> {
  const position = positionOf(after);
  const rest = [...new Map(all.map((item, index) => [keyOf(item, index), item]))]
    .filter(([key]) => key > position)
    .sort(([a], [b]) => (a < b ? -1 : 1));
  const items = rest.slice(0, limit).map(([, item]) => item);
  const last = rest.length > limit ? rest[limit - 1] : undefined;
  return { items, next: last && tokenOf(last[0]) };
}
