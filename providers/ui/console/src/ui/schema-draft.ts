import type { JsonValue } from "gestaltd/client";
import { isObject, parseExactly } from "./json-text.js";

const MAX_DEPTH = 5;
const COMPOSING = ["$ref", "allOf", "anyOf", "oneOf", "prefixItems"];
const NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?$/;

type Control =
  | { kind: "text" | "number" | "integer" | "json" }
  | { kind: "choice"; options: readonly JsonValue[] }
  | { kind: "list"; item: Field }
  | { kind: "object"; members: readonly Member[] };

/** How a form asks for a value of some schema. */
export type Field = Control & { required: boolean; description?: string; default?: JsonValue };
export type Member = Field & { name: string };

/** What has been typed: a control's text, or the drafts of a list's items or an object's members. */
export type Draft = string | readonly Draft[];

export const partsOf = (draft: Draft | undefined) => (typeof draft === "object" ? draft : []);

export function fieldOf(schema: unknown, required = true, depth = 0): Field {
  const { description, title, default: usual } = isObject(schema) ? schema : {};
  return {
    ...controlOf(schema, depth),
    required,
    description: [description, title].find((text) => typeof text === "string"),
    default: usual,
  };
}

function controlOf(schema: unknown, depth: number): Control {
  if (!isObject(schema) || depth > MAX_DEPTH || COMPOSING.some((keyword) => keyword in schema))
    return { kind: "json" };
  if (schema.const !== undefined) return { kind: "choice", options: [schema.const] };
  if (Array.isArray(schema.enum)) return { kind: "choice", options: schema.enum };
  const types = [schema.type ?? (schema.properties ? "object" : [])].flat();
  const [type, other] = types.filter((one) => one !== "null");
  if (other) return { kind: "json" };
  if (type === "string") return { kind: "text" };
  if (type === "number" || type === "integer") return { kind: type };
  if (type === "boolean") return { kind: "choice", options: [true, false] };
  if (type === "array" && isObject(schema.items))
    return { kind: "list", item: fieldOf(schema.items, true, depth + 1) };
  if (type !== "object") return { kind: "json" };
  const required = Array.isArray(schema.required) ? schema.required : [];
  const members = Object.entries(isObject(schema.properties) ? schema.properties : {})
    .map(([name, one]) => ({ ...fieldOf(one, required.includes(name), depth + 1), name }))
    .sort((a, b) => Number(b.required) - Number(a.required));
  return members.length > 0 || depth === 0 ? { kind: "object", members } : { kind: "json" };
}

/** A field that must be sent starts with its default. One that need not is left to the operation. */
export function blankOf(field: Field): Draft {
  if (field.required && field.default !== undefined) return draftOf(field, field.default);
  return field.required && field.kind === "object" ? field.members.map(blankOf) : "";
}

export function draftOf(field: Field, value: JsonValue | undefined): Draft {
  if (value === undefined) return "";
  switch (field.kind) {
    case "object":
      if (!isObject(value)) return "";
      return field.members.map((one) =>
        draftOf(one, Object.hasOwn(value, one.name) ? value[one.name] : undefined),
      );
    case "list":
      return Array.isArray(value) ? value.map((item) => draftOf(field.item, item)) : "";
    case "text":
      return typeof value === "string" ? value : "";
    case "choice":
      return field.options.some((one) => isSame(one, value)) ? JSON.stringify(value) : "";
    default:
      return JSON.stringify(value, null, 2);
  }
}

export interface Fault {
  /** The positions that lead to the draft, joined by dots. */
  readonly at: string;
  readonly message: string;
  /** Nothing was typed there, so nothing is lost by leaving it out. */
  readonly isMissing: boolean;
}

export const isBlank = (draft: Draft): boolean =>
  typeof draft === "string" ? draft === "" : draft.every(isBlank);

/** The value, less the parts that have a fault. */
export function readDraft(root: Field, whole: Draft) {
  const faults: Fault[] = [];
  function read(field: Field, draft: Draft, at: string): JsonValue | undefined {
    if (!field.required && isBlank(draft)) return undefined;
    const parts = partsOf(draft);
    if (field.kind === "list")
      return parts
        .map((part, index) => read(field.item, part, `${at}.${index}`))
        .filter((item) => item !== undefined);
    if (field.kind === "object")
      return Object.fromEntries(
        field.members.flatMap((member, index) => {
          const value = read(member, parts[index] ?? "", `${at}.${index}`);
          return value === undefined ? [] : [[member.name, value]];
        }),
      );
    try {
      return valueOfText(field, String(draft));
    } catch (error) {
      if (!(error instanceof Error)) throw error;
      faults.push({ at, message: error.message, isMissing: draft === "" });
      return undefined;
    }
  }
  return { value: read(root, whole, ""), faults };
}

function valueOfText({ kind }: Field, text: string): JsonValue {
  if (text === "") throw new Error("This is required.");
  if (kind === "text") return text;
  if (kind === "choice") return JSON.parse(text);
  if (kind !== "json" && !NUMBER.test(text.trim())) throw new Error("Enter a number.");
  const value = parseExactly(text);
  if (kind === "integer" && !Number.isInteger(value)) throw new Error("Enter a whole number.");
  return value;
}

/** Undefined if the form would drop or change some of the value. */
export function exactDraftOf(field: Field, value: JsonValue): Draft | undefined {
  const draft = draftOf(field, value);
  return isSame(readDraft(field, draft).value, value) ? draft : undefined;
}

function isSame(a: unknown, b: unknown): boolean {
  if (Array.isArray(a) && Array.isArray(b))
    return a.length === b.length && a.every((item, index) => isSame(item, b[index]));
  if (!isObject(a) || !isObject(b)) return a === b;
  const keys = Object.keys(a);
  return keys.length === Object.keys(b).length && keys.every((key) => isSame(a[key], b[key]));
}
