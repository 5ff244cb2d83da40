import { accessSync, constants, existsSync, statSync } from "node:fs";
import { readDocument } from "../config/document.js";
import { Field } from "../config/field.js";
import type { RawManifest } from "./manifest-schema.js";
import { choosePlatform, platformsOf, thisPlatform } from "./platform.js";
import type { Program } from "./types.js";

/** How a provider is run: by its manifest's entrypoint, or else from its TypeScript source. */
export function readProgram(manifest: Field, raw: RawManifest): Program | undefined {
  const entrypoint = manifest.get("entrypoint");
  if (isPerPlatform(manifest, raw)) return readOwnBuild(manifest.get("artifacts"), raw);
  if (entrypoint.node) return readEntrypoint(entrypoint.get("artifactPath"), raw);

  const packageFile = manifest.resolvePath("package.json");
  if (existsSync(packageFile)) {
    const tree = readDocument(packageFile, manifest.report);
    if (!tree) return undefined;
    const declaration = Field.root(tree, manifest.report).get("gestalt", "provider");
    if (declaration.node) return readSourceTarget(declaration, raw.kind);
  }
  // A plugin made of surfaces needs no program.
  if (manifest.get("spec", "surfaces").node) return undefined;
  if (raw.kind === "ui" || manifest.get("artifacts").invalid) return undefined;
  return entrypoint.problem(
    'is required, unless a package.json beside the manifest has "gestalt.provider"',
  );
}

/** Whether the program is one of the builds in `artifacts`, so that the platform chooses it. */
export function isPerPlatform(manifest: Field, { entrypoint, artifacts = [] }: RawManifest) {
  const named = entrypoint?.artifactPath;
  return artifacts.some(
    ({ path }) => !named || manifest.resolvePath(path) === manifest.resolvePath(named),
  );
}

function readOwnBuild(field: Field, raw: RawManifest): Program | undefined {
  const platforms = platformsOf(raw.artifacts ?? []);
  const own = choosePlatform(platforms);
  if (own) return readEntrypoint(field.get(platforms.indexOf(own), "path"), raw);
  return field.problem(`has no build for ${thisPlatform()}, only for ${platforms.join(", ")}`);
}

export function readEntrypoint(field: Field, raw: RawManifest): Program | undefined {
  if (!field.text) return field.problem("is required");
  const path = field.resolvePath(field.text);
  if (!isFile(path)) return field.problem(`leads to ${path}, which is not a file; build it first`);
  if (!isJavaScript(path) && !isExecutable(path)) {
    return field.problem(`leads to ${path}, which is not executable; run "chmod +x" on it`);
  }
  return { type: "executable", path, args: raw.entrypoint?.args ?? [] };
}

/** Reads `{kind, target: "./provider.ts#export"}` or `"kind:./provider.ts#export"`. */
function readSourceTarget(field: Field, manifestKind: string | undefined): Program | undefined {
  const short = /^(?:(\w+):)?(.*)$/.exec(field.text ?? "");
  const kind = field.get("kind").text ?? short?.[1];
  const target = field.get("target").text ?? short?.[2];
  const [, file, exportName] = /^([^#]+)(?:#([\w$]+))?$/.exec(target ?? "") ?? [];
  if (file === undefined) {
    return field.problem('must be "kind:./provider.ts#export", or a map with "kind" and "target"');
  }
  if (kind !== undefined && manifestKind !== undefined && kind !== manifestKind) {
    return field.problem(`has the kind "${kind}", but the manifest has "${manifestKind}"`);
  }
  const path = field.resolvePath(file);
  if (!isFile(path)) return field.problem(`leads to ${path}, which is not a file`);
  return { type: "source", path, exportName };
}

export function isJavaScript(path: string): boolean {
  return /\.[cm]?js$/.test(path);
}

function isFile(path: string): boolean {
  return existsSync(path) && statSync(path).isFile();
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}
