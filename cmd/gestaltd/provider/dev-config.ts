import { existsSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { readDocument } from "../../../internal/config/document.js";
import { Field } from "../../../internal/config/field.js";
import { ConfigError, type Problem, writeDefaultConfig } from "../../../internal/config/index.js";
import type { Report } from "../../../internal/config/problems.js";
import { providerName } from "./name.js";

/** The layers of a throw-away daemon that lives in `home`: the default config, then the provider. */
export function devConfig(home: string, manifest: string): string[] {
  const write = (name: string, layer: object) => {
    // A path is no place for a placeholder.
    writeFileSync(join(home, name), JSON.stringify(layer).split("${").join("$${"));
    return join(home, name);
  };
  const own = join(dirname(manifest), "dev.yaml");
  return [
    writeDefaultConfig(home),
    write("reload.json", { server: { limits: { drainTimeout: "1s" } } }),
    existsSync(own) ? own : write("provider.json", entryFor(manifest)),
  ];
}

function entryFor(manifest: string): object {
  const problems: Problem[] = [];
  const report: Report = (at, message) => problems.push({ at, message });
  const tree = readDocument(manifest, report);
  const field = tree && Field.root(tree, report).get("kind");
  const kind = field?.text ?? field?.problem("is required");
  if (kind === undefined) throw new ConfigError(problems);

  const name = providerName(kind, dirname(manifest));
  if (kind === "plugin") return { plugins: { [name]: { source: manifest, cache: ["memory"] } } };
  // It takes the root from the console.
  if (kind === "ui")
    return { providers: { ui: { console: null, [name]: { source: manifest, path: "/" } } } };
  const entry = { source: manifest, default: true, ...(kind === "agent" && { indexeddb: {} }) };
  if (kind === "runtime") return { runtime: { providers: { [name]: entry } } };
  return { providers: { [kind]: { [name]: entry } } };
}
