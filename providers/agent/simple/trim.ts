import type { History, Message } from "gestaltd/sdk";

/** Fewer than English prose has, because JSON and other languages pack worse. */
export const BYTES_PER_TOKEN = 3;
/** Vendors scale an image down, so its cost does not follow its size. */
const IMAGE_TOKENS = 1600;

export function estimateTokens(value: unknown): number {
  let images = 0;
  const text = JSON.stringify(value, (key, child: unknown) => {
    if (key !== "imageRef" || !child) return child;
    images++;
    return undefined;
  });
  return Math.ceil(Buffer.byteLength(text) / BYTES_PER_TOKEN) + images * IMAGE_TOKENS;
}

export interface TrimmedHistory extends History {
  readonly tokens: number;
}

/**
 * The newest whole turns that fit. System messages are standing instructions, so those of the turns
 * that are left out stay, up to a quarter of the budget.
 */
export function trimHistory(history: History, budget: number): TrimmedHistory {
  const whole = newestWithin(history.turns, budget);
  if (whole.items.length === history.turns.length) {
    return { ...history, tokens: whole.tokens };
  }
  const system = history.turns.flat().filter(({ role }) => role === "system");
  const distinct = new Map(system.map((message) => [JSON.stringify(message), message]));
  const standing: Message[] = [];
  let reserved = 0;
  for (const message of distinct.values()) {
    const tokens = estimateTokens(message);
    if (reserved + tokens > budget / 4) continue;
    standing.push(message);
    reserved += tokens;
  }
  const kept = newestWithin(whole.items, budget - reserved);
  return {
    turns: standing.length > 0 ? [standing, ...kept.items] : kept.items,
    omitted: history.omitted + history.turns.length - kept.items.length,
    tokens: reserved + kept.tokens,
  };
}

function newestWithin<Item>(items: readonly Item[], budget: number) {
  let tokens = 0;
  let start = items.length;
  for (; start > 0; start--) {
    const size = estimateTokens(items[start - 1]);
    if (tokens + size > budget) break;
    tokens += size;
  }
  return { items: items.slice(start), tokens };
}
