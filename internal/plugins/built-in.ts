import type { ShapeOf } from "../../sdk/client/schemas/fields.js";
import { GestaltError } from "../../sdk/errors.js";
import { isJsonObject } from "../../sdk/json.js";
import type { OperationTraits } from "../../sdk/plugin/operation.js";
import { parametersOf } from "./parameters.js";
import type { CatalogOperation, Execution, Plugin, PluginInfo } from "./plugin.js";

export interface BuiltInOperation {
  readonly entry: Omit<CatalogOperation, "id">;
  run(execution: Execution): Promise<unknown>;
}

/** An operation that is code in the daemon. What its handler returns is sent as JSON. */
export function builtInOperation<const Input extends object>(
  definition: Omit<OperationTraits, "tags" | "allowedRoles"> & {
    readonly input: Input;
    /** Leaves it out of listings and default tools. It can still be called, and named. */
    readonly hidden?: boolean;
  },
  handler: (input: NoInfer<ShapeOf<Input>>, execution: Execution) => Promise<unknown>,
): BuiltInOperation {
  const { title, description, readOnly = false, idempotent, destructive } = definition;
  const inputSchema: unknown = definition.input;
  if (!isJsonObject(inputSchema)) throw new GestaltError("internal", "a schema must be an object");
  return {
    entry: {
      ...{ title, description, readOnly, inputSchema },
      method: readOnly ? "GET" : "POST",
      parameters: parametersOf(inputSchema),
      annotations: {
        readOnlyHint: readOnly,
        idempotentHint: idempotent,
        destructiveHint: destructive,
      },
      transport: "builtin",
      visible: !definition.hidden,
    },
    // The broker has checked the input against the same schema.
    run(execution) {
      const input: unknown = execution.input;
      return handler(input as ShapeOf<Input>, execution);
    },
  };
}

export function builtInPlugin(
  name: string,
  info: PluginInfo,
  operations: Readonly<Record<string, BuiltInOperation>>,
): Plugin {
  const catalog = new Map(
    Object.entries(operations).map(([id, { entry }]) => [id, { ...entry, id }]),
  );
  return {
    name,
    mcp: true,
    info: () => info,
    catalog: () => catalog,
    trouble: () => undefined,
    async execute(execution) {
      const output = await operations[execution.operation.id]?.run(execution);
      return { status: 200, body: JSON.stringify(output ?? {}) };
    },
  };
}
