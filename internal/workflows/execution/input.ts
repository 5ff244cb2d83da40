import { GestaltError } from "../../../sdk/errors.js";
import { isJsonObject, type JsonObject, type JsonValue } from "../../../sdk/json.js";

const REFERENCE = "$workflow";
/** RFC 6901, below one of the context's own fields. */
const POINTER = /^(\/(runId|provider|trigger|signals)(\/([^~/]|~[01])*)*)?$/;

/** Refuses a `$workflow` that could never be filled. `field` is the name of `input`. */
export function checkReferences(input: JsonValue | undefined, field: string): void {
  if (Array.isArray(input))
    for (const [at, item] of input.entries()) checkReferences(item, `${field}[${at}]`);
  if (!isJsonObject(input)) return;
  const pointer = input[REFERENCE];
  if (pointer === undefined) {
    for (const [name, value] of Object.entries(input)) checkReferences(value, `${field}.${name}`);
    return;
  }
  const refused = (fault: string) =>
    new GestaltError("invalid_argument", `field "${field}.${REFERENCE}" ${fault}`);
  if (Object.keys(input).length > 1) throw refused("must be the only field of its object");
  if (typeof pointer !== "string" || !POINTER.test(pointer))
    throw refused(
      'must be a JSON Pointer into /trigger, /signals, /runId or /provider, such as "/trigger/event/data/id"',
    );
}

/** Replaces each `{$workflow: pointer}` by that value of `context`, or leaves it out if there is none. */
export function fillInput(input: JsonObject, context: JsonObject): JsonObject {
  checkReferences(input, "target.plugin.input");
  const whole = filled(input, context);
  if (isJsonObject(whole)) return whole;
  throw new GestaltError(
    "invalid_argument",
    `field "target.plugin.input" refers to ${input[REFERENCE]}, where this run has no object`,
  );
}

function filled(value: JsonValue, context: JsonObject): JsonValue | undefined {
  if (Array.isArray(value))
    return value.map((item) => filled(item, context)).filter((item) => item !== undefined);
  if (!isJsonObject(value)) return value;
  const pointer = value[REFERENCE];
  if (typeof pointer === "string") return valueAt(context, pointer);
  const entries = Object.entries(value).flatMap(([name, field]): [string, JsonValue][] => {
    const found = filled(field, context);
    return found === undefined ? [] : [[name, found]];
  });
  return Object.fromEntries(entries);
}

function valueAt(context: JsonObject, pointer: string): JsonValue | undefined {
  let value: JsonValue | undefined = context;
  for (const part of pointer.split("/").slice(1)) {
    const name = part.replaceAll("~1", "/").replaceAll("~0", "~");
    if (Array.isArray(value)) value = /^(0|[1-9]\d*)$/.test(name) ? value[Number(name)] : undefined;
    else value = isJsonObject(value) && Object.hasOwn(value, name) ? value[name] : undefined;
  }
  return value;
}
