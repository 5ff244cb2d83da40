import { useCallback, useState } from "react";

/** Storage may be full or forbidden. A value then lasts as long as its component. */
export function store(key: string, value: unknown): void {
  try {
    if (value === undefined || value === "") sessionStorage.removeItem(key);
    else sessionStorage.setItem(key, JSON.stringify(value));
  } catch {}
}

export function stored<Value>(key: string): Value | undefined {
  try {
    return JSON.parse(sessionStorage.getItem(key) ?? "null") ?? undefined;
  } catch {
    return undefined;
  }
}

/** State that outlasts a reload of this tab. `key` must not change while the component lives. */
export function useStored<Value>(key: string, initial: Value): [Value, (value: Value) => void] {
  const [value, setValue] = useState(() => stored<Value>(key) ?? initial);
  const set = useCallback(
    (next: Value) => {
      store(key, next);
      setValue(next);
    },
    [key],
  );
  return [value, set];
}
