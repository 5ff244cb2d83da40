import { pathToFileURL } from "node:url";
import { messageOf } from "../../../../sdk/errors.js";
import type { JsonValue } from "../../../../sdk/json.js";
import type { Field } from "../../../config/field.js";
import type { Releases } from "../../releases.js";
import type { RawSpec } from "../schema.js";
import type { SpecContext } from "../types.js";
import { placeholdersOf, readUrl } from "../url.js";
import type { ApiDocument } from "./document.js";
import { loadDocument } from "./load.js";
import { NO_SERVER, type Operations, readOperations, rootServers } from "./operations.js";
import { FileReader, isLocal } from "./reader.js";
import { parameterKey } from "./request.js";
import { credentialKey, impliedBy, schemesOf } from "./security.js";
import { chooseServer } from "./servers.js";
import type { ApiOperation, OpenApiSurface } from "./types.js";

export type { OpenApiSurface };

const MAX_WARNINGS = 20;

/**
 * `filled` is the `{name}`s that the daemon fills. Undefined if a problem was reported, or if the
 * document is remote and not prepared offline.
 */
export async function readOpenApi(
  spec: Field,
  raw: RawSpec,
  filled: ReadonlySet<string>,
  releases: Releases,
  context: SpecContext,
): Promise<OpenApiSurface | undefined> {
  const field = spec.get("surfaces", "openapi");
  const url = readLocation(field.get("document"));
  const baseUrl = readBaseUrl(field.get("baseUrl"), filled);
  if (!url || (field.get("baseUrl").node && baseUrl === undefined)) return undefined;

  const reader = new FileReader(releases, context);
  if (!isLocal(url)) reader.namedUrls.push(url.href);
  const serverOf = (servers: readonly JsonValue[]) => baseUrl ?? chooseServer(servers, url, filled);
  const given = fixedHeaders(raw);
  const read = (document: ApiDocument) => {
    const schemes = schemesOf(document);
    const credentials = [...schemes.values()].map(credentialKey);
    const hidden = new Set([...given, ...credentials, ...filledParameters(raw, filled)]);
    const found = readOperations(document, { hidden, serverOf });
    if (!report(found, field, context)) return undefined;

    const { operations } = found;
    const rootUrl = serverOf(rootServers(document));
    const { connection, unmet } = impliedBy(document, schemes, operations, {
      given,
      base: rootUrl,
    });
    if (unmet && !raw.connections) {
      const names = JSON.stringify(unmet.join(" and ").slice(0, 200));
      const advice = 'add one to "connections"';
      context.warn(`plugin "${context.name}": no connection can be made for ${names}; ${advice}`);
    }
    // What a remote file says is not the operator's word that a private address may be reached.
    const isOwn = !reader.hasReadRemote;
    const ownServers = isOwn ? operations.map((one) => one.baseUrl) : isLocal(url) ? [rootUrl] : [];
    const declared = raw.connections?.default?.auth;
    return {
      document,
      operations: withManifestIds(operations, raw),
      connection: raw.surfaces?.openapi?.connection,
      impliedConnection: connection,
      namedUrls: [...new Set([baseUrl, ...ownServers, ...reader.namedUrls])].flatMap(
        (u) => u ?? [],
      ),
      foreignUrls: (["authorizationUrl", "tokenUrl"] as const).flatMap((key) =>
        isOwn || declared?.[key] ? [] : (connection?.auth?.[key] ?? []),
      ),
    };
  };
  try {
    const document = await loadDocument(url, reader);
    return document && read(document);
  } catch (error) {
    return field.get("document").problem(`cannot be used: ${messageOf(error)}`);
  }
}

function readLocation(field: Field): URL | undefined {
  const { text } = field;
  if (text === undefined) return field.problem("is required");
  if (!/^[a-z][\w+.-]*:\/\//i.test(text)) return pathToFileURL(field.resolvePath(text));
  const url = URL.parse(text.replace(/#.*/, ""));
  if (!url || !/^https?:$/.test(url.protocol))
    return field.problem("must be a path, or an http or https URL");
  return url.username || url.password ? field.problem("must not hold a user or a password") : url;
}

function readBaseUrl(field: Field, filled: ReadonlySet<string>): string | undefined {
  const url = field.node && readUrl(field);
  const unfilled = placeholdersOf(url ?? "").find((name) => !filled.has(name));
  if (unfilled === undefined) return url;
  return field.problem(`needs {${unfilled}}, which is no managed parameter or connection param`);
}

function fixedHeaders({ headers = {}, managedParameters = [] }: RawSpec): Set<string> {
  const managed = managedParameters.filter((one) => one.in === "header").map(({ name }) => name);
  return new Set([...Object.keys(headers), ...managed].map((name) => parameterKey("header", name)));
}

function filledParameters({ connections = {} }: RawSpec, filled: ReadonlySet<string>): string[] {
  const mapped = Object.values(connections).flatMap(({ auth }) => [
    ...Object.keys(auth?.authMapping?.headers ?? {}).map((name) => parameterKey("header", name)),
    ...Object.keys(auth?.authMapping?.query ?? {}).map((name) => parameterKey("query", name)),
  ]);
  return [...mapped, ...[...filled].map((name) => parameterKey("path", name))];
}

/** False if nothing is left, which is a problem. */
function report({ operations, skipped, renamed }: Operations, field: Field, context: SpecContext) {
  const [first] = skipped;
  if (first && operations.length === 0) {
    if (skipped.some(({ why }) => why === NO_SERVER))
      field.get("baseUrl").problem("is required, as the document names no http or https server");
    else field.get("document").problem(`has no usable operation; ${first.place}: ${first.why}`);
    return false;
  }
  const notes = [
    ...skipped.map(({ place, why }) => `${place} is skipped, because ${why}`),
    ...renamed.map(({ place, id }) => `${place} has another's operationId, so its id is "${id}"`),
    ...(operations.length === 0 ? ["its OpenAPI document has no operations"] : []),
  ];
  const more = notes.splice(MAX_WARNINGS).length;
  if (more > 0) notes.push(`its OpenAPI document has ${more} more faults of these kinds`);
  for (const note of notes) context.warn(`plugin "${context.name}": ${note}`);
  return true;
}

/**
 * Some manifests key `allowedOperations` by names of their own, and give the document's id as the
 * alias. Such an operation takes the key as its id, so that its rule and its pagination find it.
 */
function withManifestIds(operations: ApiOperation[], raw: RawSpec): ApiOperation[] {
  const rules = raw.allowedOperations ?? {};
  // With a further surface, a key may be the id of an operation that is not known here.
  if (Object.keys(raw.surfaces ?? {}).length > 1) return operations;
  const ids = new Set(operations.map(({ id }) => id));
  const keys = new Map(
    Object.entries(rules).flatMap(([key, { alias }]) =>
      alias && !ids.has(key) && !Object.hasOwn(rules, alias) ? [[alias, key]] : [],
    ),
  );
  return operations.map((one) => {
    const id = keys.get(one.id);
    return id ? { ...one, id } : one;
  });
}
