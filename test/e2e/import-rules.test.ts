import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, it } from "vitest";
import { type Files, scratchFolder } from "../support/scratch-folder.js";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** The folders of internal/, from the bottom up. */
const LAYERS = [
  ["config"],
  ["artifacts", "telemetry"],
  ["store", "host"],
  ["identity"],
  ["plugins", "connections", "access"],
  ["broker"],
  ["agents", "sandboxes", "secrets", "webhooks"],
  ["tasks", "workspaces", "workflows"],
  ["http", "mcp"],
  ["daemon"],
];

/** The files that break `rule`, when linted under this project's config. */
function offenders(rule: string, files: Files): string[] {
  const copied = ["biome.json", ".gitignore", "package.json", "tsconfig.json"];
  const folder = scratchFolder({
    ...Object.fromEntries(copied.map((name) => [name, readFileSync(join(ROOT, name))])),
    ...files,
  });
  const { stdout, stderr } = spawnSync(
    join(ROOT, "node_modules/.bin/biome"),
    ["lint", "--reporter=github", "--max-diagnostics=none"],
    { cwd: folder, encoding: "utf8" },
  );
  if (!stdout) throw new Error(`Biome reported nothing: ${stderr}`);
  const found = stdout.matchAll(new RegExp(`^::error title=lint/\\w+/${rule},file=([^,]+)`, "gm"));
  return [...found].map(([, file = ""]) => file.replace(`${folder}/`, "")).sort();
}

type Import = readonly [folder: string, specifier: string];

function expectVerdicts(refused: readonly Import[], allowed: readonly Import[]) {
  const fileOf = ([folder, specifier]: Import) => `${folder}/${specifier.replace(/\W/g, "_")}.ts`;
  const files = [...refused, ...allowed].map((one) => [
    fileOf(one),
    `import { a } from "${one[1]}";\nexport const b = a;\n`,
  ]);
  expect(offenders("noRestrictedImports", Object.fromEntries(files))).toEqual(
    refused.map(fileOf).sort(),
  );
}

const importOf = (folder: string, file: string): Import => [folder, relative(folder, file)];

it("knows the layer of every folder in internal/", () => {
  expect(LAYERS.flat()).toEqual(expect.arrayContaining(readdirSync(join(ROOT, "internal"))));
});

it("lets a layer import those below it and the SDK, and nothing above", () => {
  const imports = (targets: (level: number) => string[]) =>
    LAYERS.flatMap((names, level) =>
      names
        .flatMap((name) => [`internal/${name}`, `internal/${name}/nested`])
        .flatMap((folder) => targets(level).map((to) => importOf(folder, `${to}/index.js`))),
    );
  const folders = (layers: string[][]) => layers.flat().map((name) => `internal/${name}`);
  expectVerdicts(
    imports((level) => [...folders(LAYERS.slice(level + 1)), "cmd/gestaltd", "providers/a/b"]),
    imports((level) => [...folders(LAYERS.slice(0, level)), "sdk/rpc"]),
  );
});

it("keeps the SDK, providers, examples and the CLI to what outsiders may import", () => {
  const provider = "providers/cache/memory";
  expectVerdicts(
    [
      importOf("sdk", "internal/config/index.js"),
      importOf("sdk/rpc", "internal/config/index.js"),
      importOf("sdk/rpc", "providers/cache/memory/provider.js"),
      importOf("sdk/rpc", "cmd/gestalt/main.js"),
      importOf(provider, "internal/config/index.js"),
      importOf(provider, "sdk/rpc/server.js"),
      importOf(provider, "providers/indexeddb/relationaldb/provider.js"),
      importOf(`${provider}/nested`, "providers/indexeddb/relationaldb/provider.js"),
      importOf("providers/runtime/kubernetes", "providers/runtime/docker/engine.js"),
      importOf("examples/notes", "internal/config/index.js"),
      importOf("examples/notes", "providers/cache/memory/provider.js"),
      importOf("cmd/gestalt", "internal/config/index.js"),
      importOf("cmd/gestalt/agent", "sdk/errors.js"),
      importOf("cmd/gestalt", "cmd/gestaltd/validate.js"),
      ["cmd/gestalt", "gestaltd/sdk"],
      ["cmd/gestalt", "gestaltd/testing"],
      importOf("cmd/gestaltd", "providers/cache/memory/provider.js"),
    ],
    [
      importOf("sdk/rpc", "sdk/errors.js"),
      [provider, "gestaltd/sdk"],
      importOf(`${provider}/nested`, `${provider}/provider.js`),
      ["examples/notes", "gestaltd/sdk"],
      ["cmd/gestalt", "gestaltd/client"],
      importOf("cmd/gestalt/agent", "cmd/gestalt/context.js"),
      importOf("cmd/gestaltd", "internal/daemon/index.js"),
    ],
  );
});

it("refuses every form of import, except in tests", () => {
  const files = {
    "sdk/bare.ts": 'import "../internal/host/index.js";\n',
    "sdk/dynamic.ts": 'await import("../internal/host/index.js");\n',
    "sdk/reexport.ts": 'export * from "../internal/host/index.js";\n',
    "sdk/type.ts": 'import type { A } from "../internal/host/index.js";\nexport type B = A;\n',
  };
  const test = { "sdk/bare.test.ts": files["sdk/bare.ts"] };
  expect(offenders("noRestrictedImports", { ...files, ...test })).toEqual(Object.keys(files));
});

it("refuses a cycle within a layer", () => {
  const [one, other] = ["internal/host/a", "internal/store/b"];
  const source = (from: string, to: string) => `import "${relative(dirname(from), to)}.js";\n`;
  const files = { [`${one}.ts`]: source(one, other), [`${other}.ts`]: source(other, one) };
  expect(offenders("noImportCycles", files)).toEqual(Object.keys(files));
});
