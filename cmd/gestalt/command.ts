import { InvalidArgumentError, Option } from "commander";
import type { Context } from "./context.js";

/** Makes a commander action of a body that is imported only when its command runs. */
export type Run = <Args extends unknown[]>(
  load: () => Promise<(context: Context, ...args: Args) => Promise<void>>,
) => (...args: Args) => Promise<void>;

export function repeatable(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

export function wholeNumber(min: number, max = Number.MAX_SAFE_INTEGER) {
  return (text: string): number => {
    const value = Number(text);
    if (/^\d+$/.test(text) && value >= min && value <= max) return value;
    const range = max === Number.MAX_SAFE_INTEGER ? `${min} or more` : `from ${min} to ${max}`;
    throw new InvalidArgumentError(`It must be a whole number, ${range}.`);
  };
}

export const limit = () =>
  new Option("--limit <count>", "at most this many (default: 100)").argParser(wholeNumber(1, 1000));
export const cursor = () => new Option("--cursor <cursor>", "continue an earlier listing");
