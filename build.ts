// Bundles each program and export into dist/. Every provider is a process, and loading hundreds of
// small modules in each was most of the daemon's start-up time.
import { readFileSync, rmSync } from "node:fs";
import { build } from "esbuild";
import { usePacks, writePacks } from "./bundling/write-packs.js";

const { dependencies, devDependencies } = JSON.parse(readFileSync("package.json", "utf8"));
const INLINED = ["@bufbuild/protobuf", "uuid", "zod"];

rmSync("dist", { recursive: true, force: true });
await writePacks();
await build({
  entryPoints: [
    "cmd/**/main.ts",
    "providers/**/main.ts",
    "examples/notes/main.ts",
    "sdk/index.ts",
    "sdk/client/index.ts",
    "sdk/testing/index.ts",
    "sdk/provider/run-source.ts",
    "sdk/provider/source-hooks.ts",
    "bench/main.ts",
    "bench/*-server.ts",
  ],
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
});
