import { createHash } from "node:crypto";

const MAX_NAME = 64;
const HASH_LENGTH = 8;

/**
 * A name for each tool id, within the limits of every model vendor: at most 64 of `A-Z a-z 0-9 _ -`,
 * starting with a letter. One that is too long, or that two ids would share, ends in a hash of its id.
 */
export function toolNames(ids: readonly string[]): Map<string, string> {
  const plain = (id: string) => id.replace(/[^A-Za-z0-9_-]/g, "_").replace(/^(?![A-Za-z])/, "t_");
  const uses = new Map<string, number>();
  for (const name of ids.map(plain)) uses.set(name, (uses.get(name) ?? 0) + 1);
  return new Map(
    ids.map((id) => {
      const name = plain(id);
      if (name.length <= MAX_NAME && uses.get(name) === 1) return [id, name];
      const hash = createHash("sha256").update(id).digest("hex").slice(0, HASH_LENGTH);
      return [id, `${name.slice(0, MAX_NAME - HASH_LENGTH - 1)}_${hash}`];
    }),
  );
}

/** A plugin's name has no dot, and an operation's id may have several. */
export function operationOfTool(toolId: string): { plugin: string; operation: string } {
  const [plugin = "", ...rest] = toolId.split(".");
  return { plugin, operation: rest.join(".") };
}
