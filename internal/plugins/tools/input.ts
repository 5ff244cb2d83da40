import { isDeepStrictEqual } from "node:util";
import { GestaltError } from "../../../sdk/errors.js";
import { isJsonObject, type JsonObject, type JsonValue } from "../../../sdk/json.js";
import { freeName, PlainSchemas, requiredOf } from "./plain-schema.js";

const DIALECT = "https://json-schema.org/draft/2020-12/schema";
const FIELD_NAME = /^[\w.-]{1,64}$/;
/** These choose the credential, so an operation's own fields cannot have their names. */
const RESERVED = ["_connection", "_instance"];
const MAX_PARTS = 1000;

/**
 * An operation's input as a model is shown it. One schema that a model vendor refuses fails the whole
 * request, so this is a plain object with plain field names. It may admit more than the operation's
 * own schema does, and that is still what a call is checked against.
 */
export class ToolInput {
  readonly schema: JsonObject & { type: "object"; properties: JsonObject };
  /** The operation's name for each field that is shown under another. */
  readonly #originals = new Map<string, string>();

  constructor(original: JsonObject) {
    const plain = new PlainSchemas(original);
    const { fields, required, isWhole } = fieldsOf(original, plain, new Set(), { left: MAX_PARTS });
    const names = [...new Set([...fields.keys(), ...required])];
    const isFit = (name: string) => FIELD_NAME.test(name) && !RESERVED.includes(name);
    const taken = new Set([...RESERVED, ...names]);
    const shown = new Map(names.map((name) => [name, isFit(name) ? name : freeName(name, taken)]));
    for (const [name, as] of shown) if (as !== name) this.#originals.set(as, name);

    const properties = [...shown].map(([name, as]) => [as, fields.get(name) ?? {}]);
    const { title, description, additionalProperties, patternProperties } = original;
    const rest = plain.of(
      definedOf({
        ...{ title, description },
        ...(isWhole && { additionalProperties, patternProperties }),
      }),
    );
    const $defs = plain.definitions();
    this.schema = {
      ...(original.$schema === DIALECT && { $schema: DIALECT }),
      type: "object",
      properties: Object.fromEntries(properties),
      ...(required.length > 0 && { required: required.map((name) => shown.get(name) ?? name) }),
      ...rest,
      ...(Object.keys($defs).length > 0 && { $defs }),
    };
  }

  /** A model's arguments, under the names that the operation knows. */
  restore(input: JsonObject): JsonObject {
    if (this.#originals.size === 0) return input;
    const entries = Object.entries(input).map(([name, value]) => {
      const original = this.#originals.get(name);
      if (original === undefined || !Object.hasOwn(input, original))
        return [original ?? name, value];
      throw new GestaltError(
        "invalid_argument",
        `fields ${JSON.stringify(name)} and ${JSON.stringify(original)} are one; give only the first`,
      );
    });
    return Object.fromEntries(entries);
  }
}

interface Fields {
  readonly fields: ReadonlyMap<string, JsonObject>;
  readonly required: readonly string[];
  /** No part of the schema adds fields to its own. */
  readonly isWhole: boolean;
}

/** Every field that a schema or one of its parts has, and those that every alternative requires. */
function fieldsOf(
  schema: JsonValue | undefined,
  plain: PlainSchemas,
  above: ReadonlySet<JsonObject>,
  budget: { left: number },
): Fields {
  if (!isJsonObject(schema) || above.has(schema) || budget.left-- <= 0)
    return { fields: new Map(), required: [], isWhole: true };
  const path = new Set(above).add(schema);
  const partsOf = (list: JsonValue | undefined) =>
    (Array.isArray(list) ? list : []).map((part) => fieldsOf(part, plain, path, budget));
  const target = plain.targetOf(schema);
  const parts = [
    ...partsOf(target && [target]),
    ...partsOf(schema.allOf),
    ...[schema.anyOf, schema.oneOf].map(partsOf).map(either),
    // Which branch applies is not said, so neither requires anything.
    either(partsOf([schema.then ?? true, schema.else ?? true, true])),
  ];
  const own = Object.entries(isJsonObject(schema.properties) ? schema.properties : {})
    .filter(([, field]) => field !== false)
    .map(([name, field]) => [name, plain.of(field)] as const);
  const fields = merged([new Map(own), ...parts.map((part) => part.fields)], "allOf");
  const required = new Set([...requiredOf(schema), ...parts.flatMap((part) => part.required)]);
  return { fields, required: [...required], isWhole: fields.size === own.length };
}

function either(parts: readonly Fields[]): Fields {
  const isInAll = (name: string) => parts.every(({ required }) => required.includes(name));
  const all = parts.map(({ fields }) => fields);
  const required = parts[0]?.required.filter(isInAll) ?? [];
  return { fields: merged(all, "anyOf"), required, isWhole: false };
}

function merged(all: readonly Fields["fields"][], keyword: "allOf" | "anyOf"): Fields["fields"] {
  const variants = new Map<string, JsonObject[]>();
  for (const [name, field] of all.flatMap((fields) => [...fields])) {
    const known = variants.get(name) ?? [];
    if (!known.some((one) => isDeepStrictEqual(one, field))) variants.set(name, [...known, field]);
  }
  return new Map(
    [...variants].map(([name, [first = {}, ...others]]) => [
      name,
      others.length === 0 ? first : { [keyword]: [first, ...others] },
    ]),
  );
}

function definedOf(values: Record<string, JsonValue | undefined>): JsonObject {
  const defined: JsonObject = {};
  for (const [key, value] of Object.entries(values)) if (value !== undefined) defined[key] = value;
  return defined;
}
