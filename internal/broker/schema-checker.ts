import { createRequire } from "node:module";
import type { Ajv, ErrorObject, Options, ValidateFunction } from "ajv";
import type { ShapeOf } from "../../sdk/client/schemas/fields.js";
import { GestaltError, messageOf } from "../../sdk/errors.js";

const require = createRequire(import.meta.url);

/** `json` takes values as they are. `text` first converts strings, as a query has nothing else. */
export type Encoding = "json" | "text";

/** Checks values against JSON Schemas. Each is compiled at its first use, and ajv loads then too. */
export class SchemaChecker {
  readonly #compiled = {
    json: new WeakMap<object, ValidateFunction>(),
    text: new WeakMap<object, ValidateFunction>(),
  };
  readonly #compilers = new Map<string, Ajv>();

  /** Throws `invalid_argument`, with the field named. With `text`, it converts `value` in place. */
  check(schema: object, value: unknown, encoding: Encoding): void {
    const validate = this.#compiled[encoding].get(schema) ?? this.#compile(schema, encoding);
    if (validate(value)) return;
    throw new GestaltError("invalid_argument", describe(validate.errors ?? [], encoding));
  }

  /** `value`, with the type that its check has proved. */
  parse<Schema extends object>(schema: Schema, value: unknown): NoInfer<ShapeOf<Schema>> {
    this.check(schema, value, "json");
    return value as ShapeOf<Schema>;
  }

  /** What is wrong with a schema that a caller sent, if anything is. */
  faultOf(schema: object): string | undefined {
    const { ajv, plain } = this.#compilerFor(schema, "json");
    if (ajv.validateSchema(plain)) return undefined;
    return describe(ajv.errors ?? [], "json");
  }

  #compile(schema: object, encoding: Encoding): ValidateFunction {
    const { ajv, plain } = this.#compilerFor(schema, encoding);
    try {
      const validate = ajv.compile(plain);
      this.#compiled[encoding].set(schema, validate);
      return validate;
    } catch (error) {
      throw new GestaltError(
        "provider_failed",
        `the input schema is not valid: ${messageOf(error)}`,
      );
    } finally {
      ajv.removeSchema(plain);
    }
  }

  #compilerFor(schema: object, encoding: Encoding) {
    // `$async` would turn the verdict into a promise, which is always truthy.
    const { $schema, $id: _id, $async: _async, ...plain }: Record<string, unknown> = { ...schema };
    const dialect = /draft-0[467]/.test(String($schema)) ? "ajv" : "ajv/dist/2020.js";
    let ajv = this.#compilers.get(dialect + encoding);
    if (!ajv) {
      const Dialect: new (options: Options) => Ajv = require(dialect);
      ajv = new Dialect({
        strict: false,
        strictNumbers: true,
        logger: false,
        ownProperties: true,
        validateSchema: false,
        // A format is an annotation, as JSON Schema has it; the plugin judges such values.
        validateFormats: false,
        coerceTypes: encoding === "text" && "array",
        verbose: true,
      });
      this.#compilers.set(dialect + encoding, ajv);
    }
    return { ajv, plain };
  }
}

function describe(errors: readonly ErrorObject[], encoding: Encoding): string {
  const [error] = errors;
  if (!error) return "the input does not fit its schema";
  const noun = encoding === "text" ? "parameter" : "field";
  const path = error.instancePath
    .split("/")
    .slice(1)
    .map((part) => part.replaceAll("~1", "/").replaceAll("~0", "~"));
  const name = (...more: string[]) => `${noun} ${JSON.stringify(fieldName([...path, ...more]))}`;
  const subject = path.length > 0 ? name() : "the input";
  switch (error.keyword) {
    case "required":
      return `${name(error.params.missingProperty)} is required`;
    case "additionalProperties": {
      const known = Object.keys(error.parentSchema?.properties ?? {}).join(", ");
      return `unknown ${name(error.params.additionalProperty)}${known && `; the ${noun}s are ${known}`}`;
    }
    case "enum":
      return `${subject} must be one of ${error.params.allowedValues.map(String).join(", ")}`;
    case "type": {
      const types = [error.params.type].flat().join(" or ");
      return `${subject} must be ${/^[aeiou]/.test(types) ? "an" : "a"} ${types}`;
    }
    default:
      return `${subject} ${error.message?.replace("NOT", "not")}`;
  }
}

const fieldName = (path: readonly string[]) =>
  path
    .reduce(
      (name, part) =>
        /^\d+$/.test(part) && name ? `${name}[${part}]` : name ? `${name}.${part}` : part,
      "",
    )
    .slice(0, 200);
