import type { StandardJSONSchemaV1, StandardSchemaV1 } from "@standard-schema/spec";
import type { FromSchema, JSONSchema } from "json-schema-to-ts";
import { GestaltError } from "../errors.js";
import { isJsonObject, type JsonObject } from "../json.js";
import type { CallContext } from "../rpc/index.js";
import type { UpstreamCredential } from "./credential.js";
import type { Subject } from "./subject.js";
import type { WorkflowContext } from "./workflow-context.js";

/** A Standard Schema that can describe itself, as those of zod 4 do, or a JSON Schema of an object. */
export type Schema = (StandardSchemaV1 & StandardJSONSchemaV1) | Exclude<JSONSchema, boolean>;

type InputOf<S> = S extends StandardSchemaV1
  ? StandardSchemaV1.InferOutput<S>
  : S extends JSONSchema
    ? FromSchema<S, { keepDefaultedPropertiesOptional: true }>
    : JsonObject;

/** What a handler knows of its call. Pass it to a host service to share its deadline and trace. */
export interface OperationContext extends CallContext {
  readonly subject: Subject;
  /** The caller's role under the plugin's `authorizationPolicy`, if they have one. */
  readonly role: string | undefined;
  /** For the plugin's upstream service. Undefined if the call uses no connection. */
  readonly credential?: UpstreamCredential | undefined;
  /** The plugin's `config`, from the daemon's config file. */
  readonly config: JsonObject;
  /** The same on every repeat of one logical call, when the caller gave one. */
  readonly idempotencyKey: string | undefined;
  /** The run, with its event, due time or signals, if the operation is a workflow's target. */
  readonly workflow?: WorkflowContext | undefined;
  /** Also in the call's audit record, as `request_id`. */
  readonly invocationId: string;
  /** Lets the plugin call back into the daemon as its caller, while this call runs. */
  readonly invocationToken: string;
}

export interface OperationTraits {
  readonly title?: string;
  /** Models choose tools by this text. */
  readonly description?: string;
  /** Changes nothing: agents get it by default and call it without approval, and GET may run it. */
  readonly readOnly?: boolean;
  /** Safe to repeat, so it is called again when a crash hides its outcome. */
  readonly idempotent?: boolean;
  readonly destructive?: boolean;
  readonly tags?: readonly string[];
  /** The only roles that may call it, once the plugin has an `authorizationPolicy`. */
  readonly allowedRoles?: readonly string[];
}

export interface Operation extends OperationTraits {
  readonly inputSchema: JsonObject;
  readonly outputSchema: JsonObject | undefined;
  run(input: JsonObject, context: OperationContext): Promise<unknown>;
}

/**
 * Describes one operation of a plugin. What the handler returns is sent as JSON, and a GestaltError
 * that it throws becomes that code's HTTP status.
 *
 * @example
 * const greet = operation({
 *   description: "Greet someone",
 *   readOnly: true,
 *   input: z.object({ name: z.string() }),
 *   handler: ({ name }) => ({ greeting: `Hello, ${name}` }),
 * });
 */
export function operation<const Input extends Schema | undefined = undefined>(
  definition: OperationTraits & {
    readonly input?: Input;
    readonly output?: Schema;
    handler(input: InputOf<Input>, context: OperationContext): unknown;
  },
): Operation;
export function operation(
  definition: OperationTraits & {
    readonly input?: Schema;
    readonly output?: Schema;
    handler(input: unknown, context: OperationContext): unknown;
  },
): Operation {
  const { input, output, handler, ...traits } = definition;
  // The daemon checks input against the JSON Schema. A Standard Schema may refine or transform it.
  const standard = input && "~standard" in input ? input["~standard"] : undefined;
  return {
    ...traits,
    inputSchema: input ? jsonSchemaOf(input, "input") : { type: "object", properties: {} },
    outputSchema: output && jsonSchemaOf(output, "output"),
    async run(value, context) {
      const parsed = standard ? await standard.validate(value) : { value };
      if (parsed.issues) throw new GestaltError("invalid_argument", describe(parsed.issues));
      return handler(parsed.value, context);
    },
  };
}

function jsonSchemaOf(schema: Schema, side: "input" | "output"): JsonObject {
  const described =
    "~standard" in schema
      ? schema["~standard"].jsonSchema?.[side]({ target: "draft-2020-12" })
      : schema;
  if (isJsonObject(described)) return described;
  throw new GestaltError(
    "invalid_argument",
    `an operation's ${side} schema cannot describe itself as JSON Schema; use zod 4.2 or later, another Standard JSON Schema library, or a plain JSON Schema`,
  );
}

function describe(issues: readonly StandardSchemaV1.Issue[]): string {
  const lines = issues.slice(0, 5).map(({ path = [], message }) => {
    const field = path.map((part) => String(typeof part === "object" ? part.key : part)).join(".");
    return field ? `field "${field}": ${message}` : message;
  });
  return lines.join("; ");
}
