import { GestaltError } from "../../../../sdk/errors.js";
import { isJsonObject, type JsonObject, type JsonValue } from "../../../../sdk/json.js";
import { listOf, objectOf } from "./values.js";

const MAX_HOPS = 32;

/** Why one part of a document cannot be used. */
export const fault = (why: string) => new GestaltError("invalid_argument", why);

/** An OpenAPI or Swagger document, whose references are followed only when someone asks. */
export class ApiDocument {
  readonly root: JsonObject;
  readonly isSwagger: boolean;
  /** Whether keywords beside a schema's `$ref` count, as they do since OpenAPI 3.1. */
  readonly readsBesideRef: boolean;
  readonly #find: (ref: string) => JsonValue | undefined;
  readonly #targets = new Map<string, JsonValue>();
  readonly #sound = new Set<JsonValue>();

  /** `find` may throw, to say why a reference leads nowhere. */
  constructor(root: JsonObject, find: (ref: string) => JsonValue | undefined) {
    // YAML reads an unquoted 2.0 or 3.1 as a number.
    const version = String(root.openapi ?? root.swagger ?? "");
    if (!version) throw fault('it has neither an "openapi" nor a "swagger" field');
    this.isSwagger = root.openapi === undefined;
    if (!(this.isSwagger ? /^2(\.0)?$/ : /^3(\.|$)/).test(version))
      throw fault(`its version is ${version.slice(0, 20)}, and must be 2.0 or 3.x`);
    this.root = root;
    this.readsBesideRef = /^3\.[1-9]/.test(version);
    this.#find = find;
  }

  /** What one `$ref` names, which is the same object each time. */
  target(ref: string): JsonValue {
    const target = this.#targets.get(ref) ?? this.#find(ref);
    if (target === undefined || target === null)
      throw fault(`the $ref ${shownRef(ref)} leads nowhere`);
    this.#targets.set(ref, target);
    return target;
  }

  /** The object at the end of a chain of `$ref`s, or the first on the way that `stopsAt`. */
  follow(value: JsonValue | undefined, stopsAt?: (object: JsonObject) => boolean): JsonObject {
    let object = objectOf(value);
    for (let hops = 0; typeof object.$ref === "string" && !stopsAt?.(object); hops++) {
      if (hops === MAX_HOPS) throw fault(`the $ref ${shownRef(object.$ref)} leads in a circle`);
      object = objectOf(this.target(object.$ref));
    }
    return object;
  }

  /** Throws if a schema has, at any depth, a reference that leads nowhere. Each is visited once. */
  checkSchema(schema: JsonValue): void {
    const reached = new Set<JsonValue>();
    const open = [schema];
    for (let one = open.pop(); one !== undefined; one = open.pop()) {
      if (!isJsonObject(one)) continue;
      if (typeof one.$ref === "string") {
        const target = this.target(one.$ref);
        if (!this.#sound.has(target) && !reached.has(target)) {
          this.follow(target);
          reached.add(target);
          open.push(target);
        }
      }
      const { properties, additionalProperties, items, prefixItems, allOf, anyOf, oneOf } = one;
      if (isJsonObject(properties)) for (const child of Object.values(properties)) open.push(child);
      if (additionalProperties) open.push(additionalProperties);
      if (items) open.push(items);
      for (const list of [items, prefixItems, allOf, anyOf, oneOf])
        if (list) for (const child of listOf(list)) open.push(child);
    }
    for (const target of reached) this.#sound.add(target);
  }
}

/** What a URL's fragment points at, if it is empty or a JSON Pointer. */
export function pointedAt(root: JsonValue, fragment: string): JsonValue | undefined {
  let value: JsonValue | undefined = root;
  for (const step of fragment.split("/").slice(1)) {
    const key = decoded(step).replaceAll("~1", "/").replaceAll("~0", "~");
    if (typeof value !== "object" || value === null || !Object.hasOwn(value, key)) return undefined;
    value = Array.isArray(value) ? value[Number(key)] : value[key];
  }
  return value;
}

function decoded(step: string): string {
  try {
    return decodeURIComponent(step);
  } catch {
    return step;
  }
}

/** Without a query, which may hold a key. */
const shownRef = (ref: string) => JSON.stringify(ref.replace(/\?[^#]*/, "").slice(0, 300));
