import type { ReactNode } from "react";
import type { Paged } from "../api/queries.js";
import { Button } from "./button.js";
import { Loaded } from "./states.js";
import "./table.css";

export interface Column<Item> {
  readonly title: string;
  readonly cell: (item: Item) => ReactNode;
  /** `minor` is left out on a phone; `end` is for numbers; `actions` has no visible title. */
  readonly kind?: "minor" | "end" | "actions";
}

interface TableProps<Item> {
  label: string;
  columns: readonly Column<Item>[];
  keyOf(item: Item, index: number): string;
}

export function Table<Item>({
  label,
  columns,
  keyOf,
  items,
}: TableProps<Item> & { items: readonly Item[] }) {
  const classOf = ({ kind }: Column<Item>) => (kind === "actions" ? "end" : kind);
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: a keyboard can scroll only what has the focus
    <div className="table" tabIndex={0}>
      <table aria-label={label}>
        <thead>
          <tr>
            {columns.map((column) => (
              <th key={column.title} scope="col" className={classOf(column)}>
                <span className={column.kind === "actions" ? "unseen" : undefined}>
                  {column.title}
                </span>
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {items.map((item, index) => (
            <tr key={keyOf(item, index)}>
              {columns.map((column) => (
                <td key={column.title} className={classOf(column)}>
                  {column.cell(item)}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

export function ShowMore({ list }: { list: Paged<unknown> }) {
  if (!list.hasNextPage) return null;
  return (
    <Button tone="quiet" busy={list.isFetchingNextPage} onClick={() => list.fetchNextPage()}>
      Show more
    </Button>
  );
}

/** A paged list as a table, with its loading, error and empty states. */
export function Listing<Item>({
  list,
  empty,
  ...table
}: TableProps<Item> & { list: Paged<Item>; empty: ReactNode }) {
  return (
    <Loaded query={list}>
      {(items) => (
        <>
          {items.length > 0 ? <Table {...table} items={items} /> : !list.hasNextPage && empty}
          <ShowMore list={list} />
        </>
      )}
    </Loaded>
  );
}
