/** Logs the failures of a background loop, without repeating one at every turn. */
export function report(what: string) {
  let last = "";
  return {
    add(error: unknown): void {
      const message = error instanceof Error ? error.message : String(error);
      if (message !== last) console.error(`${what} failed, and will try again: ${message}`);
      last = message;
    },
    clear(): void {
      last = "";
    },
  };
}
