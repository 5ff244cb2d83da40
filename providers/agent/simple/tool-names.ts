/** The provider's own tools. A plugin's tool has an underscore in its name, so none can clash. */
export const ASK_USER = "askUser";
export const SEARCH_TOOLS = "searchTools";

/** A tool name that every vendor accepts. */
export function acceptableName(name: string): string {
  return name.replace(/[^\w-]/g, "_").slice(0, 64) || "unnamed";
}

/**
 * Hands out tool call ids that are unique and that every vendor accepts: Anthropic limits the
 * alphabet, and OpenAI the length. An id that is already so stays, since some servers know only
 * ids of their own form.
 */
export class CallIds {
  readonly #taken: Set<string>;
  #made = 0;

  constructor(taken: Iterable<string> = []) {
    this.#taken = new Set(taken);
  }

  claim(wanted: string): string {
    let id = wanted;
    while (!/^[\w-]{1,40}$/.test(id) || this.#taken.has(id)) id = `call_${++this.#made}`;
    this.#taken.add(id);
    return id;
  }
}
