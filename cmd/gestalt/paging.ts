import type { Page } from "gestaltd/client";
import type { Context } from "./context.js";
import { type Columns, printTable } from "./terminal/table.js";

export interface PageFlags {
  limit?: number;
  cursor?: string;
}

/** Every item of a list that is short by nature, such as a plugin's operations. */
export async function allItems<Item>(
  list: (query: PageFlags) => Promise<Page<Item>>,
): Promise<Item[]> {
  const items: Item[] = [];
  let cursor: string | undefined;
  do {
    const page = await list({ limit: 1000, cursor });
    items.push(...page.items);
    cursor = page.cursor === cursor ? undefined : page.cursor;
  } while (cursor);
  return items;
}

/** Notes go to standard error, so that standard output holds only the list in either format. */
export function printPage<Item>(
  { print, terminal }: Context,
  noun: string,
  { items, cursor }: Page<Item>,
  columns: Columns<Item>,
): void {
  print(items, () => {
    if (items.length > 0) printTable(terminal.out, items, columns);
    else terminal.err.line(`No ${noun}.`);
  });
  if (cursor) terminal.err.line(`For more ${noun}, add --cursor ${cursor}`, "dim");
}
