// Bundles each program and export into dist/. Every provider is a process, and loading hundreds of
// small modules in each was most of the daemon's start-up time.
import { existsSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { type BuildOptions, build, type Plugin } from "esbuild";
import { build as buildPages } from "vite";
import { usePacks, writePacks } from "./bundling/write-packs.js";
import { writeWorkflows } from "./bundling/write-workflows.js";

const { dependencies, devDependencies } = JSON.parse(readFileSync("package.json", "utf8"));
const INLINED = ["@bufbuild/protobuf", "uuid", "zod"];

/** Lets a program drop the parts of the SDK that its index merely passes on. */
const pureSdk: Plugin = {
  name: "pure-sdk",
  setup(bundler) {
    bundler.onResolve({ filter: /^\.\.?\/.*\.js$/ }, ({ path, resolveDir }) => {
      const file = join(resolveDir, path.replace(/js$/, "ts"));
      const isSdk = file.startsWith(join(process.cwd(), "sdk/")) && existsSync(file);
      return isSdk ? { path: file, sideEffects: false } : undefined;
    });
  },
};

const SHARED: BuildOptions = {
  external: Object.keys({ ...dependencies, ...devDependencies }).filter(
    (name) => !INLINED.includes(name),
  ),
  plugins: [usePacks],
  outdir: "dist",
  outbase: ".",
  chunkNames: "chunks/[name]-[hash]",
  bundle: true,
  splitting: true,
  format: "esm",
  platform: "node",
  target: "node20",
  sourcemap: true,
  logLevel: "warning",
};

const providers = readdirSync("providers")
  .flatMap((kind) =>
    readdirSync(join("providers", kind)).map((name) => `providers/${kind}/${name}`),
  )
  .concat("examples/notes")
  .map((folder) => `${folder}/main.ts`)
  .filter(existsSync);

rmSync("dist", { recursive: true, force: true });
await writePacks();
await Promise.all([
  writeWorkflows(),
  buildPages({ configFile: "providers/ui/console/vite.config.ts" }),
  // These share chunks, so that a process which loads several holds each class once.
  build({
    ...SHARED,
    entryPoints: [
      "cmd/**/main.ts",
      "sdk/index.ts",
      "sdk/client/index.ts",
      "sdk/testing/index.ts",
      "sdk/provider/run-source.ts",
      "sdk/provider/source-hooks.ts",
      "internal/host/confinement/init.ts",
      "internal/host/confinement/preload.ts",
      "bench/main.ts",
      "bench/*-server.ts",
    ],
  }),
  // A provider is built alone, since shared chunks would have it load the SDK of every kind.
  ...providers.map((main) =>
    build({ ...SHARED, entryPoints: [main], plugins: [usePacks, pureSdk] }),
  ),
]);
