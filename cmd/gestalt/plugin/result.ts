import type { JsonObject, JsonValue } from "gestaltd/client";
import { safeJson } from "../terminal/sanitize.js";
import { printFields, printTable } from "../terminal/table.js";
import type { Output } from "../terminal/terminal.js";

const MAX_COLUMNS = 8;

/** The part of `value` at a dotted path, in which a number indexes a list. */
export function select(value: JsonValue, path: string): JsonValue {
  return path.split(".").reduce<JsonValue>((parent, key) => {
    const children = typeof parent === "object" && parent !== null ? Object.entries(parent) : [];
    const child = children.find(([name]) => name === key);
    if (child) return child[1];
    const names = children.slice(0, 20).map(([name]) => name);
    const choices = names.length > 0 ? `; there it has ${names.join(", ")}` : "";
    throw new Error(`the operation succeeded, but its result has no "${key}" of ${path}${choices}`);
  }, value);
}

/** Text as it is, flat records as fields or a table, and anything else as JSON. */
export function printResult(output: Output, value: JsonValue): void {
  const rows = rowsOf(value);
  const keys = [...new Set(rows.flatMap(Object.keys))];
  if (typeof value === "string") {
    output.write(value);
    output.endLine();
  } else if (isFlat(value)) {
    const fields = Object.entries(value).map(([key, field]) => [key, cell(field)]);
    printFields(output, Object.fromEntries(fields));
  } else if (keys.length > 0 && keys.length <= MAX_COLUMNS) {
    const columns = keys.map((key) => [key, (row: JsonObject) => cell(row[key])]);
    printTable(output, rows, Object.fromEntries(columns));
  } else {
    output.line(safeJson(value, 2));
  }
}

/** A list of flat records, also when it is the only field of an object. */
function rowsOf(value: JsonValue): JsonObject[] {
  const [list, ...others] = isObject(value) ? Object.values(value) : [value];
  return others.length === 0 && Array.isArray(list) && list.every(isFlat) ? list : [];
}

function isObject(value: JsonValue): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** Whether every field fits in a cell without losing anything. */
function isFlat(value: JsonValue): value is Record<string, string | number | boolean | null> {
  const fields = isObject(value) ? Object.values(value) : [];
  const fits = (field: JsonValue) =>
    typeof field === "string" ? !field.includes("\n") : typeof field !== "object" || field === null;
  return fields.length > 0 && fields.every(fits);
}

function cell(value: JsonValue | undefined): string | undefined {
  return value === undefined ? undefined : String(value);
}
