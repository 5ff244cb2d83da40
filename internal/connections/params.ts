import { GestaltError } from "../../sdk/errors.js";
import type { ConnectionSpec } from "../artifacts/index.js";
import { placeholdersOf } from "../artifacts/spec/url.js";
import { fillUrl, jsonTextAt } from "../plugins/index.js";
import type { Values } from "./grant.js";
import type { Target } from "./targets.js";

const MAX_PARAM_LENGTH = 1024;

/** The params that a person is asked for. */
export const askedParams = ({ params }: ConnectionSpec) =>
  Object.entries(params).filter(([, { from }]) => !from);

export const defaultParams = ({ params }: ConnectionSpec): Values =>
  Object.fromEntries(
    Object.entries(params).flatMap(([name, { default: value }]) =>
      value === undefined ? [] : [[name, value]],
    ),
  );

/** What a person gave, checked, over the defaults. */
export function paramsOf({ plugin, spec }: Target, given: Values = {}): Values {
  const refuse = (name: string, why: string) =>
    new GestaltError("invalid_argument", `field "connectionParams.${name.slice(0, 100)}" ${why}`);
  const asked = new Map(askedParams(spec));
  const filled = Object.entries(given).filter(([, value]) => value !== "");
  for (const [name, value] of filled) {
    if (!asked.has(name)) {
      if (Object.hasOwn(spec.params, name)) throw refuse(name, "is discovered, and not given");
      throw refuse(name, `is unknown; the params are: ${[...asked.keys()].join(", ") || "none"}`);
    }
    if (value.length > MAX_PARAM_LENGTH)
      throw refuse(name, `is longer than ${MAX_PARAM_LENGTH} characters`);
    if (/[\p{Cc}\p{Surrogate}]/u.test(value)) throw refuse(name, "holds a control character");
  }
  const params = { ...defaultParams(spec), ...Object.fromEntries(filled) };
  for (const [name, { required }] of asked)
    if (required && !Object.hasOwn(params, name)) throw refuse(name, "is required");
  checkFit(plugin, params);
  return params;
}

/** A value that could not stand in the plugin's URLs is refused now, and not at each call. */
function checkFit({ surfaces: { rest, openapi, graphql, mcp } }: Target["plugin"], params: Values) {
  const urls = [rest?.baseUrl, graphql?.url, mcp && "url" in mcp && mcp.url];
  for (const url of [...urls, ...(openapi?.namedUrls ?? [])]) {
    if (!url) continue;
    const names = placeholdersOf(url);
    if (names.some((name) => Object.hasOwn(params, name)))
      urlWith(url, { ...Object.fromEntries(names.map((name) => [name, "1"])), ...params });
  }
}

export const urlWith = (template: string, params: Values): URL =>
  fillUrl(template, { managedPath: {} }, { params });

/** The scalar at a path of a JSON text, unless it is absent or empty. A long id keeps every digit. */
export function textAt(json: string, path: string): string | undefined {
  const text = jsonTextAt(json, path);
  if (text === undefined || /^([[{]|null$)/.test(text)) return undefined;
  return text.startsWith('"') ? JSON.parse(text) || undefined : text;
}

/** For each name, the text at its path, if there is any. */
export const valuesAt = (json: string, paths: readonly (readonly [string, string])[]): Values =>
  Object.fromEntries(
    paths.flatMap(([name, path]) => {
      const value = textAt(json, path);
      return value === undefined ? [] : [[name, value]];
    }),
  );
