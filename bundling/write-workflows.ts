import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, resolve } from "node:path";
import { build } from "esbuild";
import { licencesOf } from "./write-packs.js";

const FOLDER = "providers/workflow/temporal";

/**
 * Writes the code that Temporal's worker runs: as a bundle for the installed version of its SDK, and
 * as a module from which a worker of another version makes its own.
 */
export async function writeWorkflows(): Promise<void> {
  const outfile = resolve("dist", FOLDER, "workflows.js");
  await build({ entryPoints: [`${FOLDER}/workflows.ts`], outfile, logLevel: "warning" });
  const { version } = createRequire(import.meta.url)("@temporalio/worker/package.json");
  const code = await bundle(outfile, version);
  const target = `dist/${FOLDER}/workflows-${version}.bundle`;
  writeFileSync(target, code);
  writeFileSync(`${target}.LICENSES.txt`, licencesOf(packagesIn(code)));
}

/** Webpack takes longer than the rest of the build, so its output is kept. */
async function bundle(workflowsPath: string, version: string): Promise<string> {
  const hash = createHash("sha256").update(readFileSync(workflowsPath)).digest("hex");
  const cached = `node_modules/.cache/gestaltd/workflows-${version}-${hash}`;
  if (existsSync(cached)) return readFileSync(cached, "utf8");
  const { bundleWorkflowCode, DefaultLogger } = await import("@temporalio/worker");
  const { code } = await bundleWorkflowCode({
    workflowsPath,
    logger: new DefaultLogger("ERROR"),
    // By default the source map holds every source, under this machine's paths.
    webpackConfigHook: (config) => ({
      ...config,
      devtool: "inline-nosources-source-map",
      output: { ...config.output, devtoolModuleFilenameTemplate: "[resource-path]" },
      resolve: { ...config.resolve, symlinks: false },
    }),
  });
  mkdirSync(dirname(cached), { recursive: true });
  writeFileSync(`${cached}.${process.pid}`, code);
  renameSync(`${cached}.${process.pid}`, cached);
  return code;
}

const packagesIn = (code: string) =>
  [...code.matchAll(/^\/\*\*\*\/ "[^"]*?(node_modules\/[^"]+)"/gm)].flatMap(
    ([, file]) => file ?? [],
  );
