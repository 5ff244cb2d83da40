import { createHash } from "node:crypto";

const MAX_NAME = 64;
const HASH_LENGTH = 8;
const MAX_BEFORE_HASH = MAX_NAME - HASH_LENGTH - 1;
const ENDS_IN_HASH = /_[\da-f]{8}$/;
const FORBIDDEN = /[^A-Za-z0-9_-]/g;

const spelled = (id: string) => id.replace(FORBIDDEN, "_").replace(/^(?![A-Za-z])/, "t_");
const isRespelled = (operation: string) => operation.search(FORBIDDEN) >= 0;

/**
 * Names operations within the limits of every model vendor: at most 64 of `A-Z a-z 0-9 _ -`, starting
 * with a letter. A name is `<plugin>_<operation>`, and ends in a hash of the two where that would be
 * too long or could mean another operation. It depends on no other plugin's operations, and on none
 * that were discovered, so it is the same for every caller.
 */
export class ToolNames {
  /** How each plugin's names begin, longest first. */
  readonly #stems: readonly { plugin: string; stem: string }[];

  constructor(plugins: readonly string[]) {
    this.#stems = plugins
      .map((plugin) => ({ plugin, stem: spelled(`${plugin}.`) }))
      .sort((a, b) => b.stem.length - a.stem.length || b.plugin.length - a.plugin.length);
  }

  /** The plugin and operation that a name spells. `a_b_c` is of `a_b`, even if there is also `a`. */
  read(name: string): { plugin: string; operation: string } | undefined {
    const found = this.#stems.find(({ stem }) => name.startsWith(stem));
    return found && { plugin: found.plugin, operation: name.slice(found.stem.length) };
  }

  /** The plugins that could have a tool of this name. Only a name with a hash may have several. */
  pluginsOf(name: string): string[] {
    const owner = this.read(name)?.plugin;
    if (!ENDS_IN_HASH.test(name)) return owner === undefined ? [] : [owner];
    return this.#stems
      .filter(({ stem }) => name.startsWith(stem.slice(0, MAX_BEFORE_HASH)))
      .map(({ plugin }) => plugin);
  }

  /** The name of each of one plugin's operations, by its id. */
  of(plugin: string, declared: readonly string[], discovered: readonly string[]) {
    const plain = (operation: string) => spelled(`${plugin}.${operation}`);
    const names = new Map<string, string>();
    const taken = new Set<string>();
    const give = (operation: string, name: string) => {
      if (taken.has(name)) return;
      taken.add(name);
      names.set(operation, name);
    };
    const giveAll = (operations: readonly string[], needsNoHash: (one: string) => boolean) => {
      for (const operation of operations.filter(needsNoHash)) {
        const name = plain(operation);
        if (name.length <= MAX_NAME && this.read(name)?.plugin === plugin) give(operation, name);
      }
      for (const operation of operations.filter((one) => !names.has(one)).sort()) {
        const start = plain(operation).slice(0, MAX_BEFORE_HASH);
        for (let salt = ""; !names.has(operation); salt += "+")
          give(operation, `${start}_${hashOf(`${plugin}.${operation}${salt}`)}`);
      }
    };

    const uses = new Map<string, number>();
    for (const name of declared.map(plain)) uses.set(name, (uses.get(name) ?? 0) + 1);
    giveAll(declared, (one) => !isRespelled(one) || uses.get(plain(one)) === 1);
    // Another caller may have both `a.b` and `a_b`, so a discovered `a.b` always has a hash.
    giveAll(discovered, (one) => !isRespelled(one));
    return names;
  }
}

const hashOf = (text: string) =>
  createHash("sha256").update(text).digest("hex").slice(0, HASH_LENGTH);
