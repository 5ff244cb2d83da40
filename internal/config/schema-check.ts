import { createRequire } from "node:module";
import type { AnySchema, ErrorObject, ValidateFunction } from "ajv";
import type { Field } from "./field.js";
import { markSecret } from "./redact.js";
import { describeErrors, fieldAt } from "./schema-errors.js";
import { keysIn, pruneSchema } from "./schema-pruning.js";
import { isNull, type Node, type ScalarNode, toJson } from "./tree.js";

/** Gives a field's value without the parts that have problems, or nothing if it cannot lose them. */
export type SchemaCheck<T> = (field: Field) => T | undefined;

const BOOLEANS = new Map([
  ...["true", "yes", "on", "1"].map((word) => [word, true] as const),
  ...["false", "no", "off", "0"].map((word) => [word, false] as const),
]);

/**
 * Compiles a JSON Schema, draft-07 or 2020-12, and throws if it is malformed. The check reports
 * each problem at its line, gives variables the type that the schema asks for, and marks
 * `writeOnly` fields as secret.
 *
 * With one of our `own` schemas, `1.10` may stand for text, `"80"` for a number and `yes` for true,
 * and a misspelt key is refused even if it is null.
 */
export function compileSchema<T>(schema: AnySchema, { own }: { own: boolean }): SchemaCheck<T> {
  const writeOnly = new Set<string>();
  const compileOne = (rules: AnySchema) =>
    compile<T>(rules, own, (pointer) => writeOnly.add(pointer));
  // Ours are large and well formed, so only the parts that a document uses are compiled.
  const whole = own ? undefined : compileOne(schema);

  return (field) => {
    const root: Node = field.node ?? { type: "map", entries: new Map(), at: field.at };
    const validate = whole ?? compileOne(pruneSchema(schema, new Set(keysIn(root))));
    const errorsNow = () =>
      validate(own ? withAllKeys(root) : toJson(root)) ? [] : [...(validate.errors ?? [])];

    writeOnly.clear();
    let errors = errorsNow();
    const retyped = new Set<Node>();
    while (errors.filter((error) => retype(field, error, own, retyped)).length > 0) {
      errors = errorsNow();
    }
    for (const pointer of writeOnly) {
      const { node } = fieldAt(field, pointer);
      if (node) markSecret(node);
    }

    const problems = describeErrors(field, errors);
    for (const { about, message } of problems) field.report(about.at, message);
    for (const { about } of problems) about.discard();

    const value = withoutInvalid(root);
    return validate(value) ? value : undefined;
  };
}

/** Loads only as much of ajv as the schema needs, and none of the meta-schemas, to start quickly. */
function compile<T>(
  schema: AnySchema,
  own: boolean,
  onWriteOnly: (pointer: string) => void,
): ValidateFunction<T> {
  const require = createRequire(import.meta.url);
  const text = own ? "" : JSON.stringify(schema);
  const modern =
    !/json-schema\.org\/draft-0/.test(text) &&
    /draft\/2020-12|"(prefixItems|unevaluated\w+|dependent\w+|\$dynamicRef|m..Contains)":/.test(
      text,
    );
  const Ajv: typeof import("ajv").Ajv = require(modern ? "ajv/dist/2020.js" : "ajv");
  const ajv = new Ajv({
    allErrors: true,
    code: { optimize: false },
    inlineRefs: false,
    logger: false,
    messages: !own,
    meta: false,
    ownProperties: true,
    strict: false,
    validateSchema: false,
    verbose: true,
  });
  if (text.includes('"format":"')) require("ajv-formats")(ajv);
  ajv.removeKeyword("writeOnly").addKeyword({
    keyword: "writeOnly",
    errors: false,
    validate(flag: unknown, _data: unknown, _parent: unknown, at?: { instancePath: string }) {
      if (flag === true && at) onWriteOnly(at.instancePath);
      return true;
    },
  });
  if (typeof schema === "object" && schema.$async) throw new Error('"$async" is not supported');
  return ajv.compile<T>(schema);
}

/** Converts a value to the type that an error asks for. Each node changes at most once. */
function retype(root: Field, error: ErrorObject, own: boolean, retyped: Set<Node>): boolean {
  const { node } = fieldAt(root, error.instancePath);
  if (node?.type !== "scalar" || retyped.has(node) || error.propertyName) return false;
  const value = convert(node, error, own);
  if (value === undefined) return false;
  node.value = value;
  retyped.add(node);
  return true;
}

function convert(node: ScalarNode, { keyword, schema }: ErrorObject, own: boolean) {
  const wanted: unknown[] = [schema].flat();
  const word = node.text.trim().toLowerCase();
  if (node.untyped && (keyword === "enum" || keyword === "const")) {
    return wanted
      .filter((choice) => typeof choice === "number" || typeof choice === "boolean")
      .find((choice) => String(choice) === word);
  }
  if (keyword !== "type") return undefined;
  if (own && wanted.includes("string")) return node.text;
  const numeric = wanted.includes("number") || wanted.includes("integer");
  if (!node.untyped && !own) return undefined;
  if (numeric && /^[-+]?\d+(\.\d+)?(e[-+]?\d{1,2})?$/.test(word)) {
    return Math.abs(Number(word)) <= Number.MAX_SAFE_INTEGER ? Number(word) : undefined;
  }
  return wanted.includes("boolean") ? BOOLEANS.get(word) : undefined;
}

/** A null becomes undefined, which ajv takes as absent while it still checks the key. */
function withAllKeys(node: Node): unknown {
  if (node.type === "scalar") return node.value;
  if (node.type === "list") return node.items.map(withAllKeys);
  return Object.fromEntries(
    [...node.entries].map(([key, child]) => [key, isNull(child) ? undefined : withAllKeys(child)]),
  );
}

/** A list goes whole or not at all, so that its items keep their indexes. */
function withoutInvalid(node: Node): unknown {
  if (node.invalid) return undefined;
  if (node.type === "scalar") return node.value ?? undefined;
  if (node.type === "list") {
    const items = node.items.map((item) =>
      isNull(item) && !item.invalid ? null : withoutInvalid(item),
    );
    return items.includes(undefined) ? undefined : items;
  }
  const entries = [...node.entries].map(([key, child]) => [key, withoutInvalid(child)]);
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}
