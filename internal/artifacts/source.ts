import { existsSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { BUILT_IN_SECRETS } from "../config/built-in.js";
import type { Field } from "../config/field.js";
import { PACKAGE_ROOT } from "../config/package-root.js";
import { RELEASE_FILE } from "../config/source.js";
import { suggest } from "../config/suggest.js";
import type { Source } from "../config/types.js";
import { manifestIn } from "./manifest.js";
import type { Releases } from "./releases.js";

/** Finds the manifest that an entry's `source` stands for. */
export async function locateManifest(
  { entry, field }: { entry: { kind: string; name: string; source: Source }; field: Field },
  releases: Releases,
): Promise<string | undefined> {
  const source = field.get("source");
  if ("release" in entry.source) return releases.prepare(entry, entry.source, source);
  releases.expectUnpinned(entry, source);
  if ("path" in entry.source) {
    return localManifest(entry.source.path, source.get("path").node ? source.get("path") : source);
  }
  const name = entry.source.firstParty;
  const folders = [`providers/${entry.kind}`, ...(entry.kind === "plugin" ? ["examples"] : [])]
    .map((folder) => join(PACKAGE_ROOT, folder))
    .filter(existsSync);
  const manifestOf = (one: string) =>
    folders.map((folder) => manifestIn(join(folder, one))).find(Boolean);
  const manifest = manifestOf(name);
  if (manifest) return manifest;

  const known = folders.flatMap((folder) => readdirSync(folder));
  const advice = existsSync(source.resolvePath(name))
    ? `for the folder, write "./${name}"`
    : suggest(name, [
        ...(entry.kind === "secrets" ? BUILT_IN_SECRETS : []),
        ...known.filter(manifestOf),
      ]);
  const kind = entry.kind === "plugin" ? "plugin" : `${entry.kind} provider`;
  return source.problem(`names "${name}", which is not a first-party ${kind}; ${advice}`);
}

export function localManifest(path: string, source: Field): string | undefined {
  const found = findManifest(path);
  return "file" in found ? found.file : source.problem(found.failure);
}

/** The manifest at a path, or in the folder at that path. */
export function findManifest(path: string): { file: string } | { failure: string } {
  if (!existsSync(path)) return { failure: `leads to ${path}, which does not exist` };
  if (statSync(path).isDirectory()) {
    const file = manifestIn(path);
    const advice = existsSync(join(path, RELEASE_FILE)) ? `; name its ${RELEASE_FILE}` : "";
    return file ? { file } : { failure: `leads to ${path}, which has no manifest.yaml${advice}` };
  }
  if (/\.(ya?ml|json)$/i.test(path)) return { file: path };
  return { failure: "must lead to a manifest (.yaml, .yml or .json), or to its folder" };
}
