// Stands in for node:module in dist/, so that requiring a packed module gives the pack's copy.
import { existsSync, readFileSync } from "node:fs";
import { createRequire as createNodeRequire } from "node:module";
import { dirname, join } from "node:path";
import { Script } from "node:vm";
import { codeCacheOf, PACKS_FOLDER, packOf } from "./packs.js";

export { builtinModules, isBuiltin, register } from "node:module";

type Pack = Record<string, () => unknown>;

const loaded = new Map<string, Pack>();

export function createRequire(from: string | URL): NodeJS.Require {
  const require = createNodeRequire(from);
  return Object.assign((specifier: string) => {
    const name = packOf(specifier);
    if (!name) return require(specifier);
    const pack = loaded.get(name) ?? load(name);
    loaded.set(name, pack);
    return pack[specifier]?.();
  }, require);
}

/** Without a code cache, or with one that it rejects, V8 compiles the text as usual. */
function load(name: string): Pack {
  // Copies of this module are at several depths of dist/.
  const dist = import.meta.filename.replace(/^(.*\/dist)\/.*$/s, "$1");
  const filename = join(dist, PACKS_FOLDER, `${name}.js`);
  const cache = codeCacheOf(filename);
  const cachedData = existsSync(cache) ? readFileSync(cache) : undefined;
  const script = new Script(readFileSync(filename, "utf8"), { filename, cachedData });
  return script.runInThisContext()(createNodeRequire(filename), filename, dirname(filename));
}
