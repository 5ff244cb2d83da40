import { Field } from "../../config/field.js";
import { merge } from "../../config/merge.js";
import { checkReference } from "../../config/references.js";
import { SPEC_OVERRIDES } from "../../config/schema/plugin.js";
import { compileSchema, type SchemaCheck } from "../../config/schema-check.js";
import { childOf, type Node } from "../../config/tree.js";
import type { Manifest } from "../manifest.js";
import type { Releases } from "../releases.js";
import { readConnections } from "./connections.js";
import { readOpenApi } from "./openapi/index.js";
import { readRest } from "./rest.js";
import { type RawSpec, SPEC_SCHEMA } from "./schema.js";
import { readGraphQl, readHeaders, readMcp, readPagination } from "./surfaces.js";
import type { PluginSpec, SpecContext } from "./types.js";
import { readWebhooks } from "./webhooks.js";

/** A plugin's entry in a config. */
export interface Overrides {
  readonly field: Field;
  readonly rules: RawSpec["allowedOperations"];
}

/** Undefined if a problem was reported, or if a remote document is not prepared offline. */
export type SpecReader = (
  manifest: Pick<Manifest, "root" | "values">,
  entry: Overrides | undefined,
  context: SpecContext,
) => Promise<PluginSpec | undefined>;

export function specReader(releases: Releases): SpecReader {
  let check: SchemaCheck<RawSpec> | undefined;
  return async ({ root, values }, entry, context) => {
    const merged = entry && mergedSpec(root.get("spec"), entry.field, context.name);
    if (merged) check ??= compileSchema<RawSpec>(SPEC_SCHEMA, { own: true });
    const raw = merged ? check?.(merged) : (values.spec ?? {});
    return raw && readSpec(merged ?? root.get("spec"), raw, entry, releases, context);
  };
}

/** The entry's fields over the manifest's, under the entry's name. Undefined if it has none. */
function mergedSpec(spec: Field, entry: Field, name: string): Field | undefined {
  const overrides = Object.keys(SPEC_OVERRIDES).flatMap((key): [string, Node][] => {
    const node = childOf(entry.node, key);
    return node ? [[key, node]] : [];
  });
  if (overrides.length === 0) return undefined;
  const map = (entries: [string, Node][]): Node => ({
    type: "map",
    entries: new Map(entries),
    at: entry.at,
  });
  const tree = map([["plugins", map([[name, merge(spec.node, map(overrides))]])]]);
  return Field.root(tree, entry.report).get("plugins", name);
}

async function readSpec(
  spec: Field,
  raw: RawSpec,
  entry: Overrides | undefined,
  releases: Releases,
  context: SpecContext,
): Promise<PluginSpec | undefined> {
  const { surfaces = {}, managedParameters = [] } = raw;
  const field = spec.get("surfaces");
  for (const kind of field.keys)
    checkReference(field.get(kind, "connection"), spec.get("connections"));
  checkReference(spec.get("defaultConnection"), spec.get("connections"));

  const managedPath = Object.fromEntries(
    managedParameters.flatMap(({ name, value, ...one }) =>
      one.in === "path" ? [[name, value]] : [],
    ),
  );
  const params = Object.values(raw.connections ?? {}).flatMap(({ params, discovery, auth }) => [
    ...Object.keys({ ...params, ...discovery?.metadata }),
    ...(auth?.tokenMetadata ?? []),
  ]);
  const filled = new Set([...Object.keys(managedPath), ...params]);
  const read = {
    rest: surfaces.rest && readRest(spec, surfaces.rest, filled),
    openapi: surfaces.openapi && (await readOpenApi(spec, raw, filled, releases, context)),
    graphql: surfaces.graphql && readGraphQl(field.get("graphql"), surfaces.graphql),
    mcp: surfaces.mcp && readMcp(field.get("mcp"), surfaces.mcp),
  };
  const declared = withImplied(raw.connections ?? {}, read.openapi?.impliedConnection);
  const connections = readConnections(spec.get("connections"), declared, context);
  const [only] = connections.size === 1 ? connections.keys() : [];
  const result = {
    mcp: raw.mcp ?? surfaces.mcp !== undefined,
    surfaces: read,
    headers: readHeaders(spec, raw),
    managedPath,
    pagination: readPagination(spec, raw, entry),
    responseMapping: raw.responseMapping,
    connections,
    defaultConnection: raw.defaultConnection ?? (connections.has("default") ? "default" : only),
    webhooks: readWebhooks(spec, raw, context),
  };
  const isWhole = Object.values(read).filter(Boolean).length === Object.keys(surfaces).length;
  return isWhole ? result : undefined;
}

type Connections = NonNullable<RawSpec["connections"]>;

/** A document's security is the `default` connection, as far as the spec leaves that unsaid. */
function withImplied(declared: Connections, implied: Connections[string] | undefined): Connections {
  const own = declared.default;
  const isSaid = own ? own.auth?.type || own.mode === "none" : Object.keys(declared).length > 0;
  if (!implied || isSaid) return declared;
  return { ...declared, default: { ...implied, ...own, auth: { ...implied.auth, ...own?.auth } } };
}
