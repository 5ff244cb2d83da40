import { GestaltError } from "../../sdk/errors.js";
import { isJsonObject, type JsonValue } from "../../sdk/json.js";
import type { ConnectionSpec } from "../artifacts/index.js";
import type { Values } from "./grant.js";

const MAX_PARAM_LENGTH = 1024;
const HOST_PART = /^[a-z\d]([a-z\d.-]*[a-z\d])?$/i;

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
export function paramsOf(spec: ConnectionSpec, given: Values = {}): Values {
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
  return params;
}

/** Fills a URL's `{name}`s, so that no value reaches beyond its own place. */
export function urlWith(template: string, params: Values): URL {
  const pathAt = /^\w+:\/\/(\{[^{}]+\}|[^/?#])*/.exec(template)?.[0].length ?? 0;
  const refuse = (why: string) => new GestaltError("invalid_argument", `connection ${why}`);
  const url = template.replace(/\{([^{}]+)\}/g, (_, name: string, at: number) => {
    const value = Object.hasOwn(params, name) ? params[name] : undefined;
    if (!value) throw refuse(`param "${name}" has no value`);
    if (at < pathAt ? !HOST_PART.test(value) : /^\.\.?$|\p{Surrogate}/u.test(value))
      throw refuse(`param "${name}" cannot be part of a ${at < pathAt ? "host name" : "path"}`);
    return encodeURIComponent(value);
  });
  if (URL.canParse(url)) return new URL(url);
  throw refuse("params do not make a valid URL");
}

/** The value at a path such as `team.id` or `sites.0.url`. An empty path is the whole. */
export function valueAt(root: JsonValue | undefined, path: string): JsonValue | undefined {
  if (isJsonObject(root) && Object.hasOwn(root, path)) return root[path];
  return (path ? path.split(".") : []).reduce<JsonValue | undefined>((value, step) => {
    if (Array.isArray(value)) return value[Number(step)];
    return isJsonObject(value) && Object.hasOwn(value, step) ? value[step] : undefined;
  }, root);
}

/** The same as text, unless it is absent, empty or no scalar. */
export function textAt(root: JsonValue | undefined, path: string): string | undefined {
  const value = valueAt(root, path);
  return typeof value === "object" || value === undefined ? undefined : String(value) || undefined;
}

/** For each name, the text at its path, if there is any. */
export const valuesAt = (root: JsonValue, paths: readonly (readonly [string, string])[]): Values =>
  Object.fromEntries(
    paths.flatMap(([name, path]) => {
      const value = textAt(root, path);
      return value === undefined ? [] : [[name, value]];
    }),
  );
