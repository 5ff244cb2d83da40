import {
  buildClientSchema,
  type GraphQLField,
  type GraphQLSchema,
  getNamedType,
  type IntrospectionQuery,
  isCompositeType,
  parse,
  validate,
} from "graphql";
import { GestaltError, messageOf } from "../../../sdk/errors.js";
import type { JsonObject } from "../../../sdk/json.js";
import type { GraphQlSurface } from "../../artifacts/index.js";
import { parametersOf } from "../parameters.js";
import type { CatalogOperation } from "../plugin.js";
import { inputSchemaOf } from "./input-schema.js";
import { RAW_OPERATION } from "./raw-operation.js";
import { defaultSelection } from "./selection.js";

export { getIntrospectionQuery } from "graphql";

type Field = GraphQLField<unknown, unknown>;

export interface FieldOperation {
  readonly entry: CatalogOperation;
  /** Its text comes from the schema and the spec alone. The input is sent as its variables. */
  queryFor(input: JsonObject): string;
}

/** An operation for each query and each mutation. */
export function operationsOf(
  introspection: object,
  { connection, operationSelections }: GraphQlSurface,
  warn: (message: string) => void,
): FieldOperation[] {
  const schema = schemaOf(introspection);
  const selections = new Map(Object.entries(operationSelections));
  const roots = [
    ["query", schema.getQueryType()],
    ["mutation", schema.getMutationType()],
  ] as const;
  const ids = new Set([RAW_OPERATION.id]);
  const operations = roots.flatMap(([kind, root]) =>
    Object.values(root?.getFields() ?? {}).map((field) => {
      const id = ids.has(field.name) ? `${kind}.${field.name}` : field.name;
      ids.add(id);
      const operation = operationOf(schema, kind, field, { id, connection }, selections.get(id));
      const fault = selections.has(id) && faultOf(schema, operation, field);
      if (fault) warn(`operationSelections.${id} does not fit the schema: ${fault}`);
      return operation;
    }),
  );
  for (const id of selections.keys())
    if (!ids.has(id)) warn(`operationSelections names "${id}", which is no query or mutation`);
  return operations;
}

function schemaOf(introspection: object): GraphQLSchema {
  try {
    // The library checks the shape as it reads.
    const __schema = introspection as IntrospectionQuery["__schema"];
    return buildClientSchema({ __schema }, { assumeValid: true });
  } catch (error) {
    const why = messageOf(error).slice(0, 300);
    throw new GestaltError("provider_failed", `the GraphQL server's schema is not valid: ${why}`);
  }
}

function operationOf(
  schema: GraphQLSchema,
  kind: "query" | "mutation",
  field: Field,
  place: Pick<CatalogOperation, "id" | "connection">,
  configured: string | undefined,
): FieldOperation {
  const { name, description, deprecationReason } = field;
  const type = getNamedType(field.type);
  const notes = [description, deprecationReason && `Deprecated: ${deprecationReason}`];
  const readOnly = kind === "query";
  let inputSchema: JsonObject | undefined;
  let selection = configured?.trim();
  return {
    entry: {
      ...place,
      method: "POST",
      description: notes.filter(Boolean).join("\n\n") || undefined,
      get inputSchema() {
        inputSchema ??= inputSchemaOf(field.args);
        return inputSchema;
      },
      get parameters() {
        return parametersOf(this.inputSchema);
      },
      annotations: { readOnlyHint: readOnly },
      readOnly,
      transport: RAW_OPERATION.transport,
      visible: true,
    },
    queryFor(input) {
      selection ??= isCompositeType(type) ? defaultSelection(schema, type) : "";
      const given = field.args.filter((arg) => Object.hasOwn(input, arg.name));
      const variables = listOf(given.map((arg) => `$${arg.name}: ${arg.type}`));
      const args = listOf(given.map((arg) => `${arg.name}: $${arg.name}`));
      // The line breaks end a comment that a configured selection may close with.
      const braced = /^(\{|$)/.test(selection) ? selection : `{ ${selection}\n}`;
      return `${kind} ${name}${variables} { ${name}${args} ${braced}\n}`;
    },
  };
}

const listOf = (items: readonly string[]) => (items.length > 0 ? `(${items.join(", ")})` : "");

function faultOf(schema: GraphQLSchema, operation: FieldOperation, { args }: Field) {
  const everyArgument = Object.fromEntries(args.map(({ name }) => [name, null]));
  try {
    return validate(schema, parse(operation.queryFor(everyArgument)))[0]?.message;
  } catch (error) {
    return messageOf(error);
  }
}
