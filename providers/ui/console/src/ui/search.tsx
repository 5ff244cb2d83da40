import { Search } from "lucide-react";
import { type ReactNode, useState } from "react";
import { navigate, useSearch } from "wouter/use-browser-location";
import { Button } from "./button.js";
import "./search.css";

const STEP = 50;

/** A parameter of the page's address, so that it outlasts a reload and the Back button. */
export function useParam(name: string): [string, (value: string) => void] {
  // The router's own hook decodes the query once too often.
  return [new URLSearchParams(useSearch()).get(name) ?? "", (value) => setParam(name, value)];
}

export function setParam(name: string, value: string): void {
  const url = new URL(location.href);
  if (value) url.searchParams.set(name, value);
  else url.searchParams.delete(name);
  navigate(url, { replace: true });
}

/** The items whose texts hold every word of the query. */
export function matching<Item>(
  items: readonly Item[],
  query: string,
  textsOf: (item: Item) => readonly (string | undefined)[],
): readonly Item[] {
  const words = query.toLowerCase().match(/\S+/g);
  if (!words) return items;
  return items.filter((item) => {
    const text = textsOf(item).join(" ").toLowerCase();
    return words.every((word) => text.includes(word));
  });
}

interface SearchBoxProps {
  label: string;
  value: string;
  onChange(value: string): void;
}

export const SearchBox = ({ label, value, onChange }: SearchBoxProps) => (
  <div className="search-box">
    <Search />
    <input
      type="search"
      aria-label={label}
      placeholder={label}
      value={value}
      onChange={({ target }) => onChange(target.value)}
      onKeyDown={(event) => event.key === "Enter" && event.preventDefault()}
    />
  </div>
);

/** Draws the start of a long list, and more of it on request. */
export function FirstOf<Item>({
  items,
  children,
}: {
  items: readonly Item[];
  children(shown: readonly Item[]): ReactNode;
}) {
  const [count, setCount] = useState(STEP);
  return (
    <>
      {children(items.slice(0, count))}
      {items.length > count && (
        <Button tone="quiet" onClick={() => setCount(count * 2)}>
          Show more ({(items.length - count).toLocaleString()} left)
        </Button>
      )}
    </>
  );
}
