// Says in the terms of OpenAPI 3 what Swagger 2 says differently. Schemas need no change here.
import type { JsonObject } from "../../../../sdk/json.js";
import { objectOf, textOf, textsOf } from "./values.js";

const FORM = "application/x-www-form-urlencoded";
const MULTIPART = "multipart/form-data";
const STYLES = new Map([
  ["ssv", "spaceDelimited"],
  ["tsv", "tabDelimited"],
  ["pipes", "pipeDelimited"],
]);

export function swaggerServers({ host, basePath, schemes }: JsonObject): JsonObject[] {
  const path = (textOf(basePath) ?? "").replace(/^\/*/, "/");
  if (!textOf(host)) return [{ url: path }];
  const scheme = ["https", "http"].find((one) => textsOf(schemes).includes(one));
  return [{ url: `${scheme ? `${scheme}:` : ""}//${host}${path}` }];
}

export function swaggerRequest(
  root: JsonObject,
  operation: JsonObject,
  declared: readonly JsonObject[],
): { parameters: JsonObject[]; requestBody: JsonObject | undefined } {
  const consumes = textsOf(operation.consumes ?? root.consumes);
  const body = declared.find((one) => one.in === "body");
  const fields = declared.filter((one) => one.in === "formData");
  return {
    parameters: declared
      .filter((one) => one.in !== "body" && one.in !== "formData")
      .map((one) => ({ ...one, ...styleOf(one), schema: schemaOf(one) })),
    requestBody: body ? wholeBody(body, consumes) : formBody(fields, consumes),
  };
}

export function swaggerScheme(scheme: JsonObject): JsonObject {
  if (scheme.type === "basic") return { ...scheme, type: "http", scheme: "basic" };
  return scheme.flow === "accessCode"
    ? { ...scheme, flows: { authorizationCode: scheme } }
    : scheme;
}

function wholeBody(parameter: JsonObject, consumes: readonly string[]): JsonObject {
  const types = consumes.length > 0 ? consumes : ["*/*"];
  const media = { schema: parameter.schema ?? {} };
  return { ...parameter, content: Object.fromEntries(types.map((type) => [type, media])) };
}

function formBody(fields: readonly JsonObject[], consumes: readonly string[]) {
  if (fields.length === 0) return undefined;
  const offers = (type: string) => consumes.some((one) => one.startsWith(type));
  const isMultipart =
    fields.some(({ type }) => type === "file") || (offers(MULTIPART) && !offers(FORM));
  const byName = (value: (field: JsonObject) => JsonObject) =>
    Object.fromEntries(fields.map((field) => [String(field.name), value(field)]));
  const required = fields.filter((one) => one.required === true).map(({ name }) => String(name));
  const schema = { properties: byName(schemaOf), required, additionalProperties: false };
  const media = { schema, encoding: byName(styleOf) };
  return { required: required.length > 0, content: { [isMultipart ? MULTIPART : FORM]: media } };
}

/** A parameter is its own schema, though many documents give it one as in OpenAPI 3. */
const schemaOf = ({ schema, required: _required, ...own }: JsonObject): JsonObject => ({
  ...objectOf(schema),
  ...own,
});

function styleOf({ type, in: place, collectionFormat }: JsonObject): JsonObject {
  if (type !== "array") return {};
  const usual = place === "path" || place === "header" ? "simple" : "form";
  return {
    style: STYLES.get(String(collectionFormat)) ?? usual,
    explode: collectionFormat === "multi",
  };
}
