import { unescape as unescapeUri } from "node:querystring";
import {
  isJsonObject,
  type JsonObject,
  type JsonValue,
  nestsDeeperThan,
} from "../../../sdk/json.js";

/** Past these, a part of a schema admits anything. The depth keeps it within `MAX_JSON_DEPTH`. */
const MAX_DEPTH = 20;
const MAX_VALUE_DEPTH = 12;
const MAX_SUBSCHEMAS = 20_000;

const TYPES = ["string", "number", "integer", "boolean", "object", "array", "null"];

type Check = (value: JsonValue) => boolean;
const each = (keywords: string, check: Check) =>
  keywords.split(" ").map((keyword) => [keyword, check] as const);

/** The keywords that hold no schema, each with the values that JSON Schema 2020-12 allows it. */
const VALUES = new Map([
  ...each("title description format contentEncoding contentMediaType", isText),
  ...each("minimum maximum exclusiveMinimum exclusiveMaximum", Number.isFinite),
  ...each("minLength maxLength minItems maxItems minProperties maxProperties", isCount),
  ...each("uniqueItems deprecated readOnly writeOnly", (value) => typeof value === "boolean"),
  ...each("const default", () => true),
  ...each("enum examples", (value) => Array.isArray(value) && value.length > 0),
  ...each("multipleOf", (value) => typeof value === "number" && value > 0),
  ...each("pattern", isPattern),
]);
const HOLD_ONE = ["items", "additionalProperties", "propertyNames"];
const HOLD_LIST = ["allOf", "anyOf", "prefixItems"];
const HOLD_MAP = ["properties", "patternProperties"];

/**
 * Rewrites the parts of one schema, of any draft or none, as valid JSON Schema 2020-12 whose every
 * `$ref` points into `definitions`. What it cannot say is left out, so the result may admit more, and
 * never less. That rules out `not`, `if` and `oneOf`, where a looser part makes a stricter whole.
 */
export class PlainSchemas {
  readonly #root: JsonObject;
  readonly #names = new Map<JsonObject, string>();
  readonly #taken = new Set<string>();
  #budget = MAX_SUBSCHEMAS;

  constructor(root: JsonObject) {
    this.#root = root;
  }

  of(schema: JsonValue | undefined, depth = 0): JsonObject {
    if (schema === false) return { not: {} };
    if (!isJsonObject(schema) || depth > MAX_DEPTH || this.#budget-- <= 0) return {};
    const inner = (one: JsonValue) => this.of(one, depth + 1);
    const plain: JsonObject = {};
    for (const [keyword, value] of Object.entries(updated(schema))) {
      if (value === undefined) continue;
      if (VALUES.get(keyword)?.(value) && !nestsDeeperThan(value, MAX_VALUE_DEPTH))
        plain[keyword] = value;
      else if (keyword === "additionalProperties" && typeof value === "boolean")
        plain[keyword] = value;
      else if (HOLD_ONE.includes(keyword)) plain[keyword] = inner(value);
      else if (HOLD_LIST.includes(keyword) && Array.isArray(value) && value.length > 0)
        plain[keyword] = value.map(inner);
      else if (HOLD_MAP.includes(keyword) && isJsonObject(value)) {
        const entries = Object.entries(value).filter(
          ([key]) => keyword === "properties" || isPattern(key),
        );
        plain[keyword] = Object.fromEntries(entries.map(([key, one]) => [key, inner(one)]));
      }
    }
    const types = typesOf(schema);
    const target = this.targetOf(schema);
    return {
      ...(types.length > 0 && { type: types.length === 1 ? String(types[0]) : types }),
      ...(types.includes("array") && { items: {} }),
      ...plain,
      ...(Array.isArray(schema.required) && { required: requiredOf(schema) }),
      ...(target && { $ref: `#/$defs/${this.#nameOf(target, String(schema.$ref))}` }),
    };
  }

  /** What a schema's `$ref` points at, unless that is elsewhere, missing, or only a loop of them. */
  targetOf(schema: JsonObject): JsonObject | undefined {
    const seen = new Set<JsonObject>();
    for (let next = this.#follow(schema); next; next = this.#follow(next)) {
      if (seen.has(next)) return undefined;
      seen.add(next);
    }
    return this.#follow(schema);
  }

  /** All that the results of `of` refer to. */
  definitions(): JsonObject {
    const made: [string, JsonObject][] = [];
    // The map grows while it is read, as one definition refers to the next.
    for (const [target, name] of this.#names) made.push([name, this.of(target)]);
    return Object.fromEntries(made);
  }

  #follow({ $ref }: JsonObject): JsonObject | undefined {
    if (typeof $ref !== "string" || !/^#(\/|$)/.test($ref)) return undefined;
    let at: unknown = this.#root;
    for (const step of $ref.split("/").slice(1).map(unescaped))
      at = typeof at === "object" && at && Object.hasOwn(at, step) && Reflect.get(at, step);
    return isJsonObject(at) ? at : undefined;
  }

  #nameOf(target: JsonObject, ref: string): string {
    const last = ref.slice(ref.lastIndexOf("/") + 1);
    const name = this.#names.get(target) ?? freeName(ref === "#" ? "input" : last, this.#taken);
    this.#names.set(target, name);
    return name;
  }
}

/** Makes a name of at most 64 of `A-Z a-z 0-9 _ . -`, and adds it to `taken`. */
export function freeName(wanted: string, taken: Set<string>): string {
  const words = wanted.split(/[^\w.-]+/).filter(Boolean);
  const start = words.join("_").slice(0, 58) || "field";
  let name = start;
  for (let count = 2; taken.has(name); count++) name = `${start}_${count}`;
  taken.add(name);
  return name;
}

export const requiredOf = ({ required }: JsonObject): string[] =>
  Array.isArray(required) ? [...new Set(required.filter(isText))] : [];

function typesOf({ type, nullable }: JsonObject): string[] {
  const types = [type].flat();
  const known = types.filter(isText).filter((one) => TYPES.includes(one));
  if (known.length === 0 || known.length < types.length) return [];
  return [...new Set(nullable === true ? [...known, "null"] : known)];
}

/** With `oneOf`, and the spellings of earlier drafts, replaced. */
function updated(schema: JsonObject): Record<string, JsonValue | undefined> {
  const { items, additionalItems, minimum, maximum, exclusiveMinimum, exclusiveMaximum } = schema;
  return {
    ...schema,
    anyOf: schema.anyOf ?? schema.oneOf,
    ...(Array.isArray(items) && { prefixItems: items, items: additionalItems }),
    ...(exclusiveMinimum === true && { exclusiveMinimum: minimum, minimum: undefined }),
    ...(exclusiveMaximum === true && { exclusiveMaximum: maximum, maximum: undefined }),
  };
}

function unescaped(step: string): string {
  return unescapeUri(step).replaceAll("~1", "/").replaceAll("~0", "~");
}

function isText(value: unknown): value is string {
  return typeof value === "string";
}

function isCount(value: JsonValue): boolean {
  return Number.isInteger(value) && Number(value) >= 0;
}

function isPattern(value: JsonValue): boolean {
  try {
    return isText(value) && new RegExp(value, "u").unicode;
  } catch {
    return false;
  }
}
