import { isJsonObject } from "../../sdk/json.js";
import type { DeclaredEntry } from "../config/entries.js";
import type { Report } from "../config/problems.js";
import { toJson } from "../config/tree.js";
import { readIcon } from "./icon.js";
import { type Manifest, manifestReader } from "./manifest.js";
import type { Releases } from "./releases.js";
import { locateManifest } from "./source.js";
import { specReader } from "./spec/index.js";
import type { SpecContext } from "./spec/types.js";
import type { PreparedPlugin, PreparedProvider } from "./types.js";

/** A part is absent if a problem was reported, or if the release is not prepared offline. */
export type EntryPreparer = (
  declared: DeclaredEntry,
) => Promise<{ manifest?: Manifest; provider?: PreparedProvider; plugin?: PreparedPlugin }>;

/** Makes the function that takes one entry from its source, of any form, to what can be run. */
export function entryPreparer(
  releases: Releases,
  report: Report,
  shared: Omit<SpecContext, "name" | "config" | "egress">,
): EntryPreparer {
  const readSpec = specReader(releases);
  const readManifest = manifestReader(report);
  return async (declared) => {
    const { entry, field } = declared;
    const ownIconSvg = readIcon(field.get("iconFile"));
    const file = await locateManifest(declared, releases);
    const manifest = file && readManifest(file);
    if (!manifest) return {};
    const { values, directory, program, checkConfig, iconSvg } = manifest;
    const { kind = entry.kind } = values;
    if (kind !== entry.kind) {
      field.get("source").problem(`has a manifest of kind "${kind}", but needs "${entry.kind}"`);
      return {};
    }

    const configField = field.get("config");
    checkConfig?.(configField);
    const config = configField.node ? toJson(configField.node) : {};
    if (!values.version || !isJsonObject(config)) return { manifest };
    const prepared = {
      entry: { ...entry, config },
      directory,
      version: values.version,
      displayName: entry.displayName ?? values.displayName,
      description: entry.description ?? values.description,
      iconSvg: ownIconSvg ?? iconSvg,
    };
    const provider = program && { ...prepared, requires: values.spec?.requires ?? [], program };
    if (kind !== "plugin") return { manifest, provider };

    const overrides = { field, rules: Object.fromEntries(entry.allowedOperations ?? []) };
    const { name, egress } = entry;
    const spec = await readSpec(manifest, overrides, { ...shared, name, config, egress });
    // A manifest may be there only to hold its users' credentials.
    const holdsCredentials = manifest.root.get("spec", "connections").node;
    const needsSurface =
      !program && !holdsCredentials && manifest.root.get("spec", "surfaces").node;
    if (spec && needsSurface && !Object.values(spec.surfaces).some(Boolean))
      field.get("surfaces").problem("needs one of rest, openapi, graphql and mcp");
    const { allowedOperations } = manifest;
    return { manifest, provider, plugin: spec && { ...prepared, allowedOperations, spec } };
  };
}
