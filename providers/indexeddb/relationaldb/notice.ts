import type { Changes } from "./dialect.js";

/** PostgreSQL refuses a payload of this size. */
const TOO_MANY_BYTES = 8000;

/**
 * Tells other processes of a commit, in as much detail as fits: the records, the stores, or nothing.
 * It is the sender, then a word for each store, as `<store>,<id>,<id>`. All is ASCII, which a
 * database of any encoding passes on.
 */
export function writeNotice(sender: string, changes: Changes): string {
  const ids = new Map<string, string[]>();
  for (const { store, id = "" } of changes) {
    const known = ids.get(store);
    if (known) known.push(id);
    else ids.set(store, [id]);
  }
  const words = Array.from(ids, ([store, list]) =>
    [store, ...(list.includes("") ? [] : list)].map(encodeURIComponent).join(","),
  ).sort((a, b) => b.length - a.length);
  let bytes = words.reduce((sum, word) => sum + 1 + word.length, sender.length);
  for (const [at, word] of words.entries()) {
    if (bytes < TOO_MANY_BYTES) break;
    const [store = ""] = word.split(",", 1);
    bytes -= word.length - store.length;
    words[at] = store;
  }
  return bytes < TOO_MANY_BYTES ? [sender, ...words].join(" ") : sender;
}

/** Undefined if anything may have changed. Of its own commits, the reader knows already. */
export function readNotice(reader: string, notice: string): Changes | undefined {
  const [sender, ...words] = notice.split(" ");
  if (sender === reader) return [];
  if (words.length === 0) return undefined;
  try {
    return words.flatMap((word) => {
      const [store = "", ...ids] = word.split(",").map(decodeURIComponent);
      return ids.length > 0 ? ids.map((id) => ({ store, id })) : [{ store }];
    });
  } catch {
    return undefined;
  }
}
