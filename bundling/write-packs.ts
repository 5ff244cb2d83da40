import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join, resolve } from "node:path";
import { setFlagsFromString } from "node:v8";
import { Script } from "node:vm";
import { build, type Plugin } from "esbuild";
import { codeCacheOf, PACKS, PACKS_FOLDER, packOf } from "./packs.js";

const LOADER = resolve("bundling/pack-loader.ts");

/** Writes each pack: one script, its V8 code cache, and the licences of what it holds. */
export async function writePacks(): Promise<void> {
  await Promise.all(Object.entries(PACKS).map(([name, modules]) => writePack(name, modules)));
}

async function writePack(name: string, modules: readonly string[]): Promise<void> {
  const outfile = join("dist", PACKS_FOLDER, `${name}.js`);
  const entries = modules.map((module) => `"${module}": () => require("${module}")`);
  const { metafile } = await build({
    stdin: { contents: `module.exports = {${entries}};`, resolveDir: "." },
    banner: { js: "(function (require, __filename, __dirname) { const module = {};" },
    footer: { js: "return module.exports; })" },
    // Fastify loads these only for features of its own, and pino finds its workers by their paths.
    external: ["pino", "light-my-request"],
    // A script with a code cache cannot call import().
    supported: { "dynamic-import": false },
    outfile,
    bundle: true,
    format: "cjs",
    platform: "node",
    target: "node20",
    metafile: true,
    logLevel: "warning",
  });
  writeFileSync(codeCacheOf(outfile), compileWhole(outfile).createCachedData());
  writeFileSync(`${outfile}.LICENSES.txt`, licencesOf(Object.keys(metafile.inputs)));
}

/** V8 compiles a function at its first call, so a cache would otherwise hold next to nothing. */
function compileWhole(filename: string): Script {
  setFlagsFromString("--no-lazy");
  try {
    return new Script(readFileSync(filename, "utf8"), { filename });
  } finally {
    setFlagsFromString("--lazy");
  }
}

export function licencesOf(files: readonly string[]): string {
  const folders = files.flatMap((file) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(file) ?? []);
  const notices = [...new Set(folders)].sort().map((folder) => {
    const { name, version, license } = JSON.parse(readFileSync(`${folder}/package.json`, "utf8"));
    const texts = readdirSync(folder)
      .filter((file) => /^(licen[cs]e|notice)/i.test(file))
      .map((file) => readFileSync(join(folder, file), "utf8"));
    return [`== ${name} ${version} (${license})`, ...texts].join("\n\n");
  });
  return notices.join("\n\n");
}

/** Leads every import and require of a packed module to its pack. */
export const usePacks: Plugin = {
  name: "packs",
  setup(bundler) {
    bundler.onResolve({ filter: /^node:module$/ }, ({ importer }) =>
      importer === LOADER ? undefined : { path: LOADER, sideEffects: false },
    );
    bundler.onResolve({ filter: /^[^.]/ }, ({ path }) =>
      packOf(path) ? { path, namespace: "packed" } : undefined,
    );
    bundler.onLoad({ filter: /./, namespace: "packed" }, ({ path }) => {
      const names = Object.keys(createRequire(import.meta.url)(path));
      // "provider release" knows this form of require, and bundles the package itself for it.
      const contents = `import { createRequire } from "node:module";
const packed = createRequire(import.meta.url)("${path}");
export default packed;
export const { ${names.filter((name) => name !== "default")} } = packed;`;
      return { contents };
    });
  },
};
