import {
  type GraphQLArgument,
  type GraphQLInputField,
  type GraphQLInputObjectType,
  type GraphQLInputType,
  getNullableType,
  isEnumType,
  isInputObjectType,
  isListType,
  isNonNullType,
} from "graphql";
import type { JsonObject } from "../../../sdk/json.js";

/** A filter often leads to every other input type of its API, and a model has to read the schema. */
const MAX_DESCRIBED_FIELDS = 150;
const MAX_ENUM_VALUES = 100;

const SCALARS = new Map([
  ["String", ["string"]],
  ["ID", ["string", "integer"]],
  ["Int", ["integer"]],
  ["Float", ["number"]],
  ["Boolean", ["boolean"]],
]);

type Input = GraphQLArgument | GraphQLInputField;

/**
 * The JSON Schema of a field's arguments. Input objects are described nearest first; those past the
 * limit take any object, which the server then judges.
 */
export function inputSchemaOf(args: readonly GraphQLArgument[]): JsonObject {
  const described = new Set<GraphQLInputObjectType>();
  let fieldsLeft = MAX_DESCRIBED_FIELDS;

  function describes(type: GraphQLInputObjectType): boolean {
    if (described.has(type)) return true;
    const size = Object.keys(type.getFields()).length;
    if (size > fieldsLeft && described.size > 0) return false;
    fieldsLeft -= size;
    described.add(type);
    return true;
  }

  function schemaOf(wrapped: GraphQLInputType, note?: string | null): JsonObject {
    const type = getNullableType(wrapped);
    const orNull = isNonNullType(wrapped) ? [] : [null];
    const typed = (...names: string[]) => {
      const [only] = names;
      if (orNull.length > 0) return { type: [...names, "null"] };
      return { type: only && names.length === 1 ? only : names };
    };
    const noted = (...more: string[]) => {
      const description = [note, ...more].filter(Boolean).join(" ");
      return description ? { description } : undefined;
    };
    if (isListType(type)) return { ...typed("array"), items: schemaOf(type.ofType), ...noted() };
    const named = `(GraphQL type ${type.name})`;
    if (isInputObjectType(type)) {
      return describes(type)
        ? { ...typed("object"), $ref: `#/$defs/${type.name}`, ...noted() }
        : { ...typed("object"), ...noted(named) };
    }
    if (isEnumType(type)) {
      const values = type.getValues().map(({ name }) => name);
      return values.length <= MAX_ENUM_VALUES
        ? { ...typed("string"), enum: [...values, ...orNull], ...noted() }
        : { ...typed("string"), ...noted(named) };
    }
    const builtIn = SCALARS.get(type.name);
    return builtIn ? { ...typed(...builtIn), ...noted() } : { ...noted(named) };
  }

  function fieldsOf(inputs: readonly Input[]): JsonObject {
    const properties = inputs.map(({ name, type, description, defaultValue }) => [
      name,
      { ...schemaOf(type, description), ...defaultOf(defaultValue) },
    ]);
    const required = inputs.filter(
      ({ type, defaultValue }) => isNonNullType(type) && defaultValue === undefined,
    );
    return {
      properties: Object.fromEntries(properties),
      ...(required.length > 0 && { required: required.map(({ name }) => name) }),
      additionalProperties: false,
    };
  }

  const root = { type: "object", ...fieldsOf(args) };
  const definitions: [string, JsonObject][] = [];
  // The set grows as it is read, which makes the walk breadth first.
  for (const type of described) {
    const fields = fieldsOf(Object.values(type.getFields()));
    definitions.push([type.name, { type: ["object", "null"], ...fields }]);
  }
  return definitions.length > 0 ? { ...root, $defs: Object.fromEntries(definitions) } : root;
}

function defaultOf(value: unknown): JsonObject {
  return value === undefined ? {} : { default: JSON.parse(JSON.stringify(value)) };
}
