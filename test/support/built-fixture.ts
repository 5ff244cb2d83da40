import { randomUUID } from "node:crypto";
import { mkdirSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { buildSync } from "esbuild";
import { PACKAGE_ROOT } from "../../internal/config/package-root.js";

/** Inside the package, so that a fixture finds `gestaltd/sdk` and the other packages. */
const FOLDER = join(PACKAGE_ROOT, "dist/test");

/**
 * Compiles a TypeScript provider, and gives the path of a program that serves it. That starts
 * without the TypeScript loader, which costs more than all the rest of a provider's start.
 */
export function buildFixture(source: string): string {
  const contents = `import { serve } from "gestaltd/sdk";
import * as exported from ${JSON.stringify(source)};
await serve(exported.provider ?? exported.plugin ?? exported.default);`;
  const { outputFiles } = buildSync({
    stdin: { contents, resolveDir: PACKAGE_ROOT },
    define: {
      "import.meta.url": JSON.stringify(pathToFileURL(source)),
      "import.meta.dirname": JSON.stringify(dirname(source)),
    },
    external: ["gestaltd/*"],
    packages: "external",
    bundle: true,
    format: "esm",
    platform: "node",
    logLevel: "silent",
    write: false,
  });
  const program = join(FOLDER, `${basename(source, ".ts")}-${randomUUID()}.js`);
  mkdirSync(FOLDER, { recursive: true });
  writeFileSync(program, Buffer.concat(outputFiles.map((file) => file.contents)));
  return program;
}
