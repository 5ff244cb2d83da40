import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { GestaltError } from "../../../sdk/errors.js";
import { readDocument } from "../../config/document.js";
import { Field } from "../../config/field.js";
import { ConfigError, type Problem, type Report } from "../../config/problems.js";
import { compileSchema } from "../../config/schema-check.js";
import type { Node } from "../../config/tree.js";
import { manifestCheck } from "../manifest.js";
import { MANIFEST_SCHEMA, type RawManifest } from "../manifest-schema.js";
import { readAssetRoot } from "../mounts.js";
import { platformsOf } from "../platform.js";
import { isPerPlatform, readEntrypoint, readProgram } from "../program.js";
import { IDENTITY, type ReleaseFile } from "../release-file.js";
import { findManifest, localManifest } from "../source.js";
import type { Program } from "../types.js";

/** The fields that name a file or folder which the daemon reads. */
const NAMING_FIELDS = [
  "iconFile",
  "spec.configSchemaPath",
  "spec.surfaces.openapi.document",
  "spec.assetRoot",
  "spec.ui.path",
];

/** A provider's folder, as its author has it. */
export interface Project {
  readonly manifestFile: string;
  readonly directory: string;
  readonly tree: Node;
  readonly values: RawManifest;
  readonly identity: Pick<ReleaseFile, "package" | "kind" | "version" | "runtime">;
  /** One for each archive. There is none while a build is still to make the program. */
  readonly builds: readonly Build[];
  /** The files and folders that the manifest names or includes, as absolute paths. */
  readonly named: readonly string[];
  /** What is packed as it is: it is left to a deployment's config. */
  readonly unchecked: readonly Problem[];
}

export interface Build {
  readonly program: Program | undefined;
  /** Set where the manifest lists a build for each platform. */
  readonly target?: {
    readonly platform: string;
    readonly artifact: NonNullable<RawManifest["artifacts"]>[number];
  };
}

/** The manifest that a command's --path stands for. */
export function manifestAt(path: string): string {
  const found = findManifest(resolve(path));
  if ("file" in found) return found.file;
  throw new GestaltError("not_found", `--path ${found.failure}`);
}

/** Reads only how to build, because the files that the rest names may be the build's to make. */
export function readBuildStep(manifestFile: string) {
  return checked((report) => {
    const tree = readDocument(manifestFile, report);
    const field = tree && Field.root(tree, report).get("release");
    const schema = MANIFEST_SCHEMA.properties.release;
    return field && compileSchema<RawManifest["release"]>(schema, { own: true })(field);
  }).build;
}

/** Checks a provider's manifest and the files that it names. It throws a ConfigError. */
export function readProject(manifestFile: string, { built }: { built: boolean }): Project {
  return checked((report) => {
    const tree = readDocument(manifestFile, report);
    if (!tree) return undefined;
    const root = Field.root(tree, report);
    const named = readNamedPaths(root, built);
    const hasSurfaces = root.get("spec", "surfaces").keys.length > 0;

    const { values } = manifestCheck()(root) ?? {};
    if (!values) return undefined;
    const builds = built ? readBuilds(root, values) : [];
    const { kind, source, version } = values;
    if (!kind || !source || !version) return undefined;
    if (!new RegExp(IDENTITY.package.pattern).test(source)) {
      root.get("source").problem(IDENTITY.package.patternErrorMessage);
    }
    if (kind === "ui" && built) readAssetRoot(root);
    named.push(...readOwnUi(root, built));
    const isDeclarative = hasSurfaces && builds.every(({ program }) => !program);
    const runtime = kind === "ui" ? "ui" : isDeclarative ? "declarative" : "executable";
    const identity = { package: source, kind, version, runtime } as const;
    const directory = dirname(manifestFile);
    return { manifestFile, directory, tree, values, identity, builds, named, unchecked: [] };
  });
}

function readBuilds(root: Field, values: RawManifest): Build[] {
  if (!isPerPlatform(root, values)) return [{ program: readProgram(root, values) }];
  const { artifacts = [] } = values;
  const platforms = platformsOf(artifacts);
  return artifacts.map((artifact, index) => {
    const field = root.get("artifacts", index);
    const platform = platforms[index] ?? "";
    if (platforms.indexOf(platform) < index) field.problem(`is a second build for ${platform}`);
    return { program: readEntrypoint(field.get("path"), values), target: { platform, artifact } };
  });
}

/** Checks the ui that a plugin names, and gives the files that the ui's own manifest names. */
function readOwnUi(plugin: Field, built: boolean): string[] {
  const field = plugin.get("spec", "ui", "path");
  const file = field.text && localManifest(field.resolvePath(field.text), field);
  const tree = file && readDocument(file, plugin.report);
  if (!tree) return [];
  const ui = Field.root(tree, plugin.report);
  const named = readNamedPaths(ui, built);
  const { kind = "ui" } = manifestCheck()(ui)?.values ?? {};
  if (kind !== "ui") field.problem(`has a manifest of kind "${kind}", but needs "ui"`);
  else if (built) readAssetRoot(ui);
  return named;
}

function readNamedPaths(root: Field, built: boolean): string[] {
  const include = root.get("release", "include");
  const included = include.node?.type === "list" ? [...include.node.items.keys()] : [];
  const fields = [
    ...NAMING_FIELDS.map((name) => root.get(...name.split("."))),
    ...included.map((index) => include.get(index)),
  ];
  return fields.flatMap((field) => {
    if (!field.text || /^https?:\/\//.test(field.text)) return [];
    const path = field.resolvePath(field.text);
    if (field.text.startsWith("/") || !`${path}/`.startsWith(`${field.resolvePath(".")}/`)) {
      field.problem("must be a relative path inside the provider's folder, to be in its release");
    } else if (existsSync(path)) return [path];
    else if (built) field.problem(`leads to ${path}, which does not exist`);
    // Whatever is wrong with it has been said, or is for the build to put right.
    field.discard();
    return [];
  });
}

function checked<T>(read: (report: Report) => T | undefined): T {
  const problems: Problem[] = [];
  const result = read((at, message) => problems.push({ at, message }));
  if (result === undefined || problems.length > 0) throw new ConfigError(problems);
  return result;
}
