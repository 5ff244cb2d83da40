import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { messageOf } from "../../sdk/errors.js";
import { isJsonObject, type JsonObject, parseJson } from "../../sdk/json.js";
import { readAllowedOperations } from "../config/authorization.js";
import { parseDocument, readDocument } from "../config/document.js";
import { Field } from "../config/field.js";
import type { Report } from "../config/problems.js";
import { compileSchema, type SchemaCheck } from "../config/schema-check.js";
import { readTextFile } from "../config/text-file.js";
import type { Node } from "../config/tree.js";
import type { AllowedOperations } from "../config/types.js";
import { readIcon } from "./icon.js";
import { MANIFEST_SCHEMA, type RawManifest } from "./manifest-schema.js";
import { readProgram } from "./program.js";
import type { Program } from "./types.js";
import { readUiRoutes, type UiRoute } from "./ui-routes.js";

/** A manifest and the files that it names. A part is undefined if absent or reported as wrong. */
export interface Manifest {
  readonly root: Field;
  readonly values: RawManifest;
  readonly directory: string;
  readonly iconSvg: string | undefined;
  readonly allowedOperations: AllowedOperations | undefined;
  readonly routes: readonly UiRoute[];
  readonly program: Program | undefined;
  readonly checkConfig: SchemaCheck<JsonObject> | undefined;
}

export const MANIFEST_NAMES = ["manifest.yaml", "manifest.yml", "manifest.json"] as const;

export function manifestIn(folder: string): string | undefined {
  return MANIFEST_NAMES.map((name) => join(folder, name)).find(existsSync);
}

/** Makes a reader that reads each manifest once, however many entries use it. */
export function manifestReader(report: Report): (file: string) => Manifest | undefined {
  const check = manifestCheck();
  const read = (file: string): Manifest | undefined => {
    const tree = readDocument(file, report);
    if (!tree) return undefined;
    const root = Field.root(tree, report);
    const description = check(root);
    return description && { ...description, program: readProgram(root, description.values) };
  };
  const manifests = new Map<string, Manifest | undefined>();
  return (file) => {
    if (!manifests.has(file)) manifests.set(file, read(file));
    return manifests.get(file);
  };
}

/** Makes a check of all of a manifest but its program, which may not be built yet. */
export function manifestCheck(): (root: Field) => Omit<Manifest, "program"> | undefined {
  const check = compileSchema<RawManifest>(MANIFEST_SCHEMA, { own: true });
  return (root) => describe(root, check);
}

function describe(root: Field, check: SchemaCheck<RawManifest>) {
  const values = check(root);
  if (!values) return undefined;

  for (const key of ["kind", "source", "version"] as const) {
    if (values[key] === undefined) root.get(key).problem("is required");
  }
  const spec = root.get("spec");
  if (values.kind && values.kind !== "plugin" && values.spec?.requires?.length) {
    spec.get("requires").problem("is only for plugins, which start after every other provider");
  }
  if (values.kind && values.kind !== "plugin" && values.spec?.surfaces)
    spec.get("surfaces").problem("is only for plugins");
  for (const key of ["assetRoot", "routes"] as const) {
    if (values.kind && values.kind !== "ui" && values.spec?.[key])
      spec.get(key).problem('is only for a manifest of kind "ui"');
  }
  if (values.kind === "ui" && !spec.get("assetRoot").node)
    spec.get("assetRoot").problem("is required");
  return {
    root,
    values,
    directory: dirname(root.at.file),
    iconSvg: readIcon(root.get("iconFile")),
    allowedOperations: readAllowedOperations(
      spec.get("allowedOperations"),
      values.spec?.allowedOperations,
    ),
    routes: readUiRoutes(spec.get("routes"), values.spec?.routes),
    checkConfig: readConfigSchema(spec.get("configSchemaPath")),
  };
}

function readConfigSchema(field: Field): SchemaCheck<JsonObject> | undefined {
  if (!field.text) return undefined;
  const path = field.resolvePath(field.text);
  const file = readTextFile(path);
  if ("failure" in file) return field.problem(`leads to ${path}, which ${file.failure}`);
  // The YAML parser is many times slower, and a schema that parses needs no positions.
  const schema = parseJson(file.text) ?? toSchemaJson(parseDocument(path, file, field.report));
  if (schema === undefined) return undefined;
  try {
    if (!isJsonObject(schema)) throw new Error("it must be a map");
    return compileSchema<JsonObject>(schema, { own: false });
  } catch (error) {
    field.report({ file: path }, `the file is not a valid JSON Schema: ${messageOf(error)}`);
    return undefined;
  }
}

/** In a schema, unlike a config, null is a value: `const: null`. */
function toSchemaJson(node: Node | undefined): unknown {
  if (node?.type === "list") return node.items.map(toSchemaJson);
  if (node?.type !== "map") return node?.value;
  return Object.fromEntries([...node.entries].map(([key, child]) => [key, toSchemaJson(child)]));
}
