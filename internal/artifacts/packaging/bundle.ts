import { readFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import { type BuildFailure, type BuildOptions, build, type Plugin } from "esbuild";
import { GestaltError } from "../../../sdk/errors.js";
import { PACKAGE_ROOT } from "../../config/package-root.js";
import { ConfigError } from "../../config/problems.js";
import type { Program } from "../types.js";

const DIST = join(PACKAGE_ROOT, "dist");
const NATIVE_LOADER = /node_modules\/(bindings|node-gyp-build|@mapbox\/node-pre-gyp)\//;

/** What CommonJS dependencies expect to find. */
const PRELUDE = `const require = process.getBuiltinModule("module").createRequire(import.meta.url), __filename = import.meta.filename, __dirname = import.meta.dirname;`;

/** Bundles the SDK that the provider ran with in development: that of this daemon. */
const SDK: Plugin = {
  name: "gestaltd",
  setup(bundler) {
    bundler.onResolve({ filter: /^gestaltd\/sdk$/ }, () => ({ path: join(DIST, "sdk/index.js") }));
    bundler.onLoad({ filter: /\/dist\/.*\.js$/ }, async ({ path }) => {
      if (!path.startsWith(`${DIST}/`)) return undefined;
      // The SDK loads some packages in this way to start faster, and esbuild does not follow it.
      const lazy = /createRequire\d*\(import\.meta\.url\)\(/g;
      return { contents: (await readFile(path, "utf8")).replace(lazy, "require(") };
    });
  },
};

/** Makes one ES module of a TypeScript or JavaScript program and all that it imports. */
export async function bundle(program: Program, directory: string): Promise<Uint8Array> {
  const entry =
    program.type === "source"
      ? { stdin: { contents: await launcher(program, directory), resolveDir: directory } }
      : { entryPoints: [program.path] };
  const { outputFiles, metafile } = await run(directory, {
    ...entry,
    plugins: [SDK],
    banner: { js: PRELUDE },
    // Unminified output quotes the paths of its inputs, which differ between computers.
    minify: true,
    keepNames: true,
    lineLimit: 200,
    legalComments: "inline",
  });
  const [, loader] = NATIVE_LOADER.exec(Object.keys(metafile.inputs).join("\n")) ?? [];
  if (loader) {
    throw new GestaltError(
      "failed_precondition",
      `a dependency loads a native addon (through "${loader}"), which cannot be bundled; give the manifest an entrypoint that starts Node, and list node_modules in "release.include"`,
    );
  }
  return Buffer.concat(outputFiles.map(({ contents }) => contents));
}

/** The code that serves a source provider's export. */
async function launcher({ path, exportName }: Program & { type: "source" }, directory: string) {
  const { metafile } = await run(directory, { entryPoints: [path], packages: "external" });
  const exported = Object.values(metafile.outputs).flatMap(({ exports }) => exports);
  const wanted = exportName ? [exportName] : ["provider", "plugin", "default"];
  const names = wanted.filter((name) => exported.includes(name));
  if (names.length === 0) {
    const message = `the file exports nothing as ${wanted.join(" or ")}; export what definePlugin or another define function returns`;
    throw new ConfigError([{ at: { file: path }, message }]);
  }
  return `import { serve } from "gestaltd/sdk";
import * as exported from ${JSON.stringify(path)};
const provider = [${names.map((name) => `exported.${name}`)}].find((value) => value?.kind && value.open);
if (!provider) throw new Error("the export ${names.join(" or ")} is not a provider");
await serve(provider);`;
}

async function run(directory: string, options: BuildOptions) {
  try {
    return await build({
      ...options,
      absWorkingDir: directory,
      bundle: true,
      format: "esm",
      platform: "node",
      target: "node20",
      logLevel: "silent",
      metafile: true,
      write: false,
    });
  } catch (error) {
    if (!isBuildFailure(error)) throw error;
    throw new ConfigError(
      error.errors.map(({ location, text }) => ({
        at: location
          ? {
              file: resolve(directory, location.file),
              line: location.line,
              column: location.column + 1,
            }
          : { file: directory },
        message: /^Could not resolve "[^.]/.test(text) ? `${text}; run "npm install"` : text,
      })),
    );
  }
}

function isBuildFailure(error: unknown): error is BuildFailure {
  return error instanceof Error && "errors" in error && Array.isArray(error.errors);
}
