import type { Field } from "../../config/field.js";
import type { RawSpec } from "./schema.js";
import type { GraphQlSurface, McpSurface, Pagination } from "./types.js";
import { readUrl } from "./url.js";

type RawSurfaces = NonNullable<RawSpec["surfaces"]>;

const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;
const HEADER_VALUE = /^[\t\x20-\x7e\x80-\xff]*$/;

export function readGraphQl(
  field: Field,
  { connection, operationSelections = {} }: NonNullable<RawSurfaces["graphql"]>,
): GraphQlSurface | undefined {
  const url = readUrl(field.get("url"));
  return url === undefined ? undefined : { url, connection, operationSelections };
}

export function readMcp(
  field: Field,
  raw: NonNullable<RawSurfaces["mcp"]>,
): McpSurface | undefined {
  const { connection, command, args = [], env = {} } = raw;
  if (command === undefined) {
    if (!field.get("url").node) return field.problem('needs "url" or "command"');
    for (const key of ["args", "env"] as const)
      if (raw[key]) field.get(key).problem('is only for a "command"');
    const url = readUrl(field.get("url"));
    return url === undefined ? undefined : { url, connection };
  }
  if (raw.url) return field.problem('has both "url" and "command"; set one of them to null');
  return { connection, command, args, env, directory: field.get("command").resolvePath(".") };
}

/** `headers` and the managed parameters that are headers, by lower-case name. */
export function readHeaders(spec: Field, raw: RawSpec): Record<string, string> {
  const given = [
    ...Object.entries(raw.headers ?? {}).map(([name, value]) => {
      return { name, value, field: spec.get("headers", name) };
    }),
    ...(raw.managedParameters ?? []).flatMap((one, at) =>
      one.in === "header" ? { ...one, field: spec.get("managedParameters", at) } : [],
    ),
  ];
  for (const { name, value, field } of given) {
    if (!HEADER_NAME.test(name)) field.problem("is not a header's name");
    if (!HEADER_VALUE.test(value)) field.problem("holds a character that a header cannot");
  }
  return Object.fromEntries(given.map(({ name, value }) => [name.toLowerCase(), value]));
}

/** `entry` may name an operation by the alias that the manifest gave it. */
export function readPagination(
  spec: Field,
  raw: RawSpec,
  entry: { field: Field; rules: RawSpec["allowedOperations"] } | undefined,
): Map<string, Pagination> {
  const paged = new Map<string, Pagination>();
  const own = Object.entries(raw.allowedOperations ?? {});
  const layers = [
    ...own.map(([id, rule]) => ({ id, rule, field: spec.get("allowedOperations", id) })),
    ...Object.entries(entry?.rules ?? {}).map(([name, rule]) => ({
      id: own.find(([, { alias }]) => alias === name)?.[0] ?? name,
      rule,
      field: (entry?.field ?? spec).get("allowedOperations", name),
    })),
  ];
  for (const { id, rule, field } of layers) {
    if (rule.paginate === false) paged.delete(id);
    else if (rule.paginate || rule.pagination) {
      const pagination = { ...raw.pagination, ...paged.get(id), ...rule.pagination };
      const { style = "cursor", cursor, cursorParam } = pagination;
      if (style === "cursor" && !(cursorParam && cursor?.path))
        field.problem('follows pages, so its pagination needs "cursorParam" and "cursor.path"');
      paged.set(id, pagination);
    }
  }
  return paged;
}
