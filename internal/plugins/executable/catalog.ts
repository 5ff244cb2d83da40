import { toJson } from "@bufbuild/protobuf";
import { ValueSchema } from "@bufbuild/protobuf/wkt";
import type {
  CatalogParameter,
  Catalog as WireCatalog,
  CatalogOperation as WireOperation,
} from "../../../sdk/gen/gestalt/provider/v1/plugin_pb.js";
import { isJsonObject, type JsonObject, parseJson } from "../../../sdk/json.js";
import { type Parameters, parametersOf, schemaOf } from "../parameters.js";
import type { Catalog, CatalogOperation } from "../plugin.js";

/** A plugin may describe its input by a schema or by parameters. Callers are given both. */
export function catalogFromWire(catalog: WireCatalog | undefined): Catalog {
  return new Map(catalog?.operations.map((operation) => [operation.id, fromWire(operation)]));
}

function fromWire(operation: WireOperation): CatalogOperation {
  const { readOnlyHint, idempotentHint, destructiveHint, openWorldHint } =
    operation.annotations ?? {};
  const declared = operation.parameters.map(parameterFromWire);
  const inputSchema = schemaFromText(operation.inputSchema) ?? schemaOf(declared);
  const method = operation.method.toUpperCase() || "POST";
  return {
    id: operation.id,
    method,
    title: operation.title || undefined,
    description: operation.description || undefined,
    inputSchema,
    outputSchema: schemaFromText(operation.outputSchema),
    annotations: operation.annotations && {
      readOnlyHint,
      idempotentHint,
      destructiveHint,
      openWorldHint,
    },
    parameters: declared.length > 0 ? declared : parametersOf(inputSchema),
    readOnly: operation.readOnly || (readOnlyHint ?? (method === "GET" && !destructiveHint)),
    tags: operation.tags.length > 0 ? operation.tags : undefined,
    allowedRoles: operation.allowedRoles.length > 0 ? operation.allowedRoles : undefined,
    transport: "plugin",
    visible: operation.visible ?? true,
  };
}

function schemaFromText(text: string): JsonObject | undefined {
  const schema = parseJson(text);
  return isJsonObject(schema) ? schema : undefined;
}

function parameterFromWire(parameter: CatalogParameter): Parameters[number] {
  return {
    name: parameter.name,
    type: parameter.type,
    description: parameter.description || undefined,
    required: parameter.required,
    default: parameter.default?.kind.case && toJson(ValueSchema, parameter.default),
  };
}
