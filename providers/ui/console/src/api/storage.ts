/** A text that the browser keeps, or that lasts as long as the page where storage is forbidden. */
export function stored(area: "localStorage" | "sessionStorage", name: string) {
  const key = `gestalt.${name}`;
  let latest: string | undefined;
  return {
    get(): string | undefined {
      try {
        return latest ?? window[area].getItem(key) ?? undefined;
      } catch {
        return undefined;
      }
    },
    set(value: string | undefined): void {
      latest = value;
      try {
        if (value === undefined) window[area].removeItem(key);
        else window[area].setItem(key, value);
      } catch {
        // `latest` has it.
      }
    },
  };
}
