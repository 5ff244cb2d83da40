import type { ErrorObject } from "ajv";
import type { Field } from "./field.js";
import { suggest } from "./suggest.js";
import { fieldName } from "./tree.js";

export interface SchemaProblem {
  readonly about: Field;
  readonly message: string;
}

const TYPE_NAMES: Readonly<Record<string, string>> = {
  array: "a list",
  boolean: "true or false",
  integer: "a whole number",
  number: "a number",
  object: "a map",
  string: "text",
};

export function fieldAt(root: Field, pointer: string): Field {
  const steps = pointer.split("/").slice(1);
  return root.get(...steps.map((step) => step.replaceAll("~1", "/").replaceAll("~0", "~")));
}

/** Turns ajv's errors into one message for each field. None quotes a value, which may be secret. */
export function describeErrors(root: Field, errors: readonly ErrorObject[]): SchemaProblem[] {
  const choices = errors.filter(({ keyword }) => keyword === "anyOf" || keyword === "oneOf");
  const problems = new Map<string, SchemaProblem>();
  for (const error of errors) {
    if (error.keyword === "if" || error.keyword === "propertyNames") continue;
    if (choices.some((choice) => isBranchOf(choice, error))) continue;
    const branches = choices.includes(error) ? errors.filter((e) => isBranchOf(error, e)) : [];
    const problem = describe(root, error, branches);
    if (!problem || problem.about.invalid || problems.has(problem.about.name)) continue;
    problems.set(problem.about.name, problem);
  }
  return [...problems.values()];
}

function isBranchOf(choice: ErrorObject, error: ErrorObject): boolean {
  return (
    error.schemaPath.startsWith(`${choice.schemaPath}/`) &&
    `${error.instancePath}/`.startsWith(`${choice.instancePath}/`)
  );
}

function describe(
  root: Field,
  error: ErrorObject,
  branches: readonly ErrorObject[],
): SchemaProblem | undefined {
  const field = fieldAt(root, error.instancePath);
  const { params, propertyName } = error;

  const unknown: unknown = params.additionalProperty ?? params.unevaluatedProperty;
  if (typeof unknown === "string") {
    const message = describeUnknown(field, unknown, error.parentSchema?.properties);
    return { about: field.get(unknown), message };
  }
  if (typeof params.missingProperty === "string") {
    const about = field.get(params.missingProperty);
    return { about, message: `${about.name} is required` };
  }
  if (propertyName !== undefined) {
    const about = field.get(propertyName);
    const message = `${about.name} is not a valid name; it ${complaint(about, error)}`;
    return { about, message };
  }
  if (error.data === undefined) return undefined;

  const forms = branches.map((branch) => {
    const inner = fieldAt(root, branch.instancePath);
    return `${inner.name === field.name ? "it" : inner.name} ${complaint(inner, branch)}`;
  });
  const text =
    forms.length > 0
      ? `fits none of its forms: ${[...new Set(forms)].join(", or ")}`
      : complaint(field, error);
  return { about: field, message: `${field.name} ${text}` };
}

function describeUnknown(parent: Field, key: string, properties: object | undefined): string {
  // What follows a colon or an equals sign was meant as the value, and may be a secret.
  const [name = "", value] = key.split(/[:=]/);
  const start = `unknown field ${fieldName([...parent.path, name])}`;
  if (value !== undefined) return `${start}; write "key: value", with a space after the colon`;
  if (/[^\S ]|[\u200B\uFEFF]/.test(key)) {
    return `${start}; it holds an invisible character, such as a no-break space, so retype the line`;
  }
  const known = Object.keys(properties ?? {});
  return `${start}; ${known.length > 0 ? suggest(key, known) : "remove it"}`;
}

function complaint(field: Field, error: ErrorObject): string {
  const { keyword, params, parentSchema, schema } = error;
  switch (keyword) {
    case "type": {
      const types = [schema].flat().map(String);
      const wanted = types.map((type) => TYPE_NAMES[type] ?? type).join(" or ");
      return `must be ${wanted}${typeAdvice(field, types)}`;
    }
    case "enum":
      return `has an unknown value; ${suggest(field.text ?? "", [schema].flat().map(String))}`;
    case "const":
      return `must be ${JSON.stringify(schema)}`;
    case "minimum":
      return `must be at least ${params.limit}`;
    case "maximum":
      return `must be at most ${params.limit}`;
    case "minLength":
      return params.limit === 1
        ? "must not be empty"
        : `must be ${params.limit} characters or more`;
    case "uniqueItems":
      return "lists the same item twice";
    case "pattern":
      return parentSchema?.patternErrorMessage ?? `must match ${params.pattern}`;
    case "false schema":
      return "is not allowed";
    default:
      return error.message?.replace("NOT", "not") ?? "is not valid";
  }
}

function typeAdvice({ node }: Field, types: readonly string[]): string {
  if (node?.type === "map" && types.includes("string") && node.entries.has("secret")) {
    return '; a secret ref is written "secret: {provider: NAME, name: NAME}"';
  }
  if (node?.type !== "scalar") return "";
  if (types.includes("array")) return "; put it in [brackets]";
  if (types.includes("string")) return "; put it in quotes";
  if (types.includes("object")) return ', of "key: value" lines';
  if (node.untyped) return "; check the variable or secret that sets it";
  const quoted = typeof node.value === "string" && /^(\d{1,15}|true|false)$/.test(node.value);
  return quoted ? ", without quotes" : "";
}
