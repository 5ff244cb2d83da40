import { hasCode } from "../errors.js";

/**
 * Finds out how much one commit takes, on a database that limits that. `commit` is called with
 * `size`, and with half as much each time that it is refused as too large.
 */
export async function shrinking<T>(
  size: number,
  commit: (size: number) => Promise<T>,
): Promise<{ size: number; result: T }> {
  try {
    return { size, result: await commit(size) };
  } catch (error) {
    if (size <= 1 || !hasCode(error, "resource_exhausted")) throw error;
    return shrinking(Math.ceil(size / 2), commit);
  }
}

/**
 * For writes that need not be applied together. `commit` gets all the items at once, up to `most`,
 * where the database takes that many, and otherwise one part after another, in order.
 */
export async function inParts<Item>(
  items: readonly Item[],
  commit: (part: readonly Item[]) => Promise<unknown>,
  most = items.length,
): Promise<void> {
  for (let rest = items, size = most; rest.length > 0; rest = rest.slice(size)) {
    const first = Math.min(size, rest.length);
    ({ size } = await shrinking(first, (size) => commit(rest.slice(0, size))));
  }
}
