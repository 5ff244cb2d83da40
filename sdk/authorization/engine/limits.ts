import { setImmediate as nextTurn } from "node:timers/promises";
import { GestaltError } from "../../errors.js";

/** How many relationships a question may follow, one after another. */
export const MAX_DEPTH = 64;
/** Of one call. A read costs 1, and so does each relationship that it finds. */
export const MAX_COST = 100_000;
export const GATE_COST = 1 / 25;
/** The rules that one check may weigh. */
export const MAX_GATES = 250_000;
/** A check that outgrows this starts again alone, so that a call holds one large circuit at most. */
export const MAX_GATES_SIDE_BY_SIDE = 2500;

/** Checks run this many at a time, and so do the reads of each. */
const WIDTH = 32;

export const tooDeep = () =>
  new GestaltError(
    "resource_exhausted",
    `the answer depends on a chain of more than ${MAX_DEPTH} relationships; nest them less deeply`,
  );

export const tooWide = () =>
  new GestaltError(
    "resource_exhausted",
    "the answer depends on too many relationships; ask for less at once, or grant through fewer groups and parents",
  );

/** `items` a few at a time. Other calls get a turn in between, even if no part waits for anything. */
export async function* portionsOf<T>(items: readonly T[]): AsyncGenerator<T[]> {
  for (let at = 0; at < items.length; at += WIDTH) {
    if (at > 0) await nextTurn();
    yield items.slice(at, at + WIDTH);
  }
}

export async function mapInPortions<T, Result>(
  items: readonly T[],
  work: (item: T) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  for await (const portion of portionsOf(items)) {
    results.push(...(await Promise.all(portion.map(work))));
  }
  return results;
}
