import type { Field } from "../../config/field.js";
import { checkReference } from "../../config/references.js";
import type { RawSpec } from "./schema.js";
import type { RestOperation, RestParameter, RestSurface } from "./types.js";
import { placeholdersOf, readUrl } from "./url.js";

type RawRest = NonNullable<NonNullable<RawSpec["surfaces"]>["rest"]>;
type RawOperation = NonNullable<RawRest["operations"]>[number];

const METHODS = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];
const WITHOUT_BODY = ["GET", "HEAD"];
const JSON_TYPES: Readonly<Record<string, string>> = {
  int: "integer",
  float: "number",
  bool: "boolean",
};

/** `filled` is the `{name}`s that the daemon fills, from managed parameters and connection params. */
export function readRest(
  spec: Field,
  raw: RawRest,
  filled: ReadonlySet<string>,
): RestSurface | undefined {
  const field = spec.get("surfaces", "rest");
  const baseUrl = readUrl(field.get("baseUrl"));
  if (!raw.operations?.length) field.get("operations").problem("needs an operation");
  const names = new Set<string>();
  const operations = (raw.operations ?? []).map((operation, at) => {
    const own = field.get("operations", at);
    if (names.has(operation.name)) own.get("name").problem("is the name of another operation");
    names.add(operation.name);
    checkConnections(own, spec.get("connections"));
    return readOperation(own, operation, baseUrl ?? "", filled);
  });
  return baseUrl === undefined ? undefined : { baseUrl, connection: raw.connection, operations };
}

function readOperation(
  field: Field,
  raw: RawOperation,
  baseUrl: string,
  filled: ReadonlySet<string>,
): RestOperation {
  const method = raw.method.toUpperCase();
  if (!METHODS.includes(method))
    field.get("method").problem(`must be one of ${METHODS.join(", ")}`);
  if (!/^(\/|$)/.test(raw.path)) field.get("path").problem('must start with "/"');
  const placeholders = placeholdersOf(baseUrl + raw.path);
  const usual = WITHOUT_BODY.includes(method) || method === "DELETE" ? "query" : "body";

  const seen = new Set<string>();
  const parameters = (raw.parameters ?? []).map((parameter, at): RestParameter => {
    const { name, type, internal } = parameter;
    const own = field.get("parameters", at);
    const place = parameter.in ?? (placeholders.includes(name) ? "path" : usual);
    if (seen.has(name)) own.get("name").problem("is the name of another parameter");
    seen.add(name);
    if (place === "path" && !placeholders.includes(name))
      own.problem(`is in the path, which has no {${name}}`);
    if (place === "body" && WITHOUT_BODY.includes(method) && !internal)
      own.problem(`is in the body, which a ${method} request does not have`);
    const required = place === "path" || parameter.required;
    return { ...parameter, in: place, required, type: type && (JSON_TYPES[type] ?? type) };
  });
  for (const name of placeholders) {
    if (filled.has(name) || parameters.some((one) => one.name === name && one.in === "path"))
      continue;
    field.get("path").problem(`needs {${name}}, which is no path parameter or connection param`);
  }
  return { ...raw, method, parameters };
}

function checkConnections(operation: Field, connections: Field): void {
  const values = operation.get("connectionSelector", "values");
  checkReference(operation.get("connection"), connections);
  checkReference(operation.get("connectionSelector", "default"), values);
  for (const value of values.keys) checkReference(values.get(value), connections);
}
