import { isJsonObject } from "../../sdk/json.js";
import type { DeclaredEntry } from "../config/entries.js";
import type { Report } from "../config/problems.js";
import { toJson } from "../config/tree.js";
import { readIcon } from "./icon.js";
import { type Manifest, manifestReader } from "./manifest.js";
import type { Releases } from "./releases.js";
import { locateManifest } from "./source.js";
import type { PreparedProvider } from "./types.js";

/** A part is absent if a problem was reported, or if the release is not prepared offline. */
export type EntryPreparer = (
  declared: DeclaredEntry,
) => Promise<{ manifest?: Manifest; provider?: PreparedProvider }>;

/** Makes the function that takes one entry from its source, of any form, to a program to run. */
export function entryPreparer(releases: Releases, report: Report): EntryPreparer {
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
    if (!program || !values.version || !isJsonObject(config)) return { manifest };
    const provider = {
      entry: { ...entry, config },
      directory,
      version: values.version,
      displayName: entry.displayName ?? values.displayName,
      description: entry.description ?? values.description,
      iconSvg: ownIconSvg ?? iconSvg,
      requires: values.spec?.requires ?? [],
      allowedOperations: manifest.allowedOperations,
      program,
    };
    return { manifest, provider };
  };
}
