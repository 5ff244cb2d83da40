import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { loadDeployment } from "../internal/artifacts/index.js";
import { PACKAGE_ROOT } from "../internal/config/package-root.js";
import { systemResolver, UpstreamClient } from "../internal/host/index.js";
import { openApiSurface } from "../internal/plugins/openapi/index.js";
import { createLog } from "../internal/telemetry/log.js";
import { type Benchmark, mediansInTurns, millisecondsOf } from "./figure.js";

const DOCUMENT = join(
  PACKAGE_ROOT,
  "test/plugins/node_modules/@octokit/openapi/generated/api.github.com.json",
);

/** From a config file that names the document to its catalog, so the config's own cost counts too. */
export const openApiLoad: Benchmark = async () => {
  if (!existsSync(DOCUMENT)) {
    console.error('openapi-load needs GitHub\'s document; run "npm ci --prefix test/plugins"');
    process.exitCode = 1;
    return [];
  }
  const folder = mkdtempSync(join(tmpdir(), "gestalt-"));
  const config = join(folder, "config.json");
  writeFileSync(
    config,
    JSON.stringify({
      server: { encryptionKey: "a key that protects nothing", providers: { indexeddb: "main" } },
      providers: {
        indexeddb: { main: { source: "relationaldb", config: { dsn: "sqlite://main.db" } } },
      },
      plugins: { github: { source: "api", surfaces: { openapi: { document: DOCUMENT } } } },
    }),
  );
  try {
    const time = await mediansInTurns(9, {
      catalog: () => millisecondsOf(() => loadCatalog(config)),
      parse: () => millisecondsOf(async () => JSON.parse(readFileSync(DOCUMENT, "utf8"))),
    });
    return [
      {
        name: "GitHub's OpenAPI document to a catalog, to reading and `JSON.parse`",
        unit: "ms",
        measured: time("catalog"),
        baseline: time("parse"),
        target: { atMost: 3 },
      },
    ];
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
};

async function loadCatalog(config: string): Promise<void> {
  const { plugins, warnings } = await loadDeployment([config], { env: {}, mode: "offline" });
  const spec = plugins[0]?.spec;
  if (!spec?.surfaces.openapi || warnings.length > 0)
    throw new Error(`the document did not load whole: ${warnings.join("; ")}`);
  const upstream = new UpstreamClient({
    ...{ plugin: "github", policy: { allowedHosts: [] }, namedUrls: [] },
    ...{ resolver: systemResolver, onDenied: () => {} },
  });
  const log = createLog({ write: () => {} }, "silent");
  const surface = openApiSurface(spec.surfaces.openapi, { name: "github", spec, upstream, log });
  if (!surface.catalog()?.has("repos.get")) throw new Error("the catalog lacks repos.get");
}
