import { isJsonObject, parseJson } from "../../../sdk/json.js";
import type { Field } from "../../config/field.js";
import { markSecret } from "../../config/redact.js";
import type { RawAuth } from "./connections.js";
import type { SpecContext } from "./types.js";

export type MappedValue = { readonly value: string } | { readonly field: string };

export interface AuthMapping {
  readonly headers: Readonly<Record<string, MappedValue>>;
  readonly query: Readonly<Record<string, MappedValue>>;
  readonly basic: { readonly username: MappedValue; readonly password: MappedValue } | undefined;
}

/** A credential that a person types in. With the type `none` it has no fields. */
export interface FieldsAuth {
  readonly type: "none" | "bearer" | "manual";
  readonly fields: readonly { name: string; label?: string; description?: string }[];
  readonly mapping: AuthMapping | undefined;
}

type RawMapping = NonNullable<RawAuth["authMapping"]>;
type RawValue = NonNullable<RawMapping["headers"]>[string];

const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;
const SECRET_PLACE = /key|token|secret|auth|pass/i;

export function readFieldsAuth(
  field: Field,
  raw: RawAuth,
  type: FieldsAuth["type"],
  context: SpecContext,
): FieldsAuth {
  if (type === "none") return { type, fields: [], mapping: undefined };
  const declared = raw.credentials?.map(({ name = "", ...rest }, at, all) => {
    const own = field.get("credentials", at, "name");
    if (name === "") own.problem("is required");
    else if (all.findIndex((one) => one.name === name) < at)
      own.problem("is the name of another field");
    return { name, ...rest };
  });

  const used = new Set<string>();
  const read = (value: RawValue | undefined, ...path: [string, string]): MappedValue => {
    const own = field.get("authMapping", ...path);
    const name = value?.valueFrom?.credentialFieldRef?.name;
    if (value && (name === undefined) === (value.value === undefined))
      own.problem('needs either "value" or "valueFrom.credentialFieldRef.name"');
    if (name === undefined) {
      const { node } = own.get("value");
      if (node && value?.value && SECRET_PLACE.test(path[1])) {
        markSecret(node);
        context.keepSecret(value.value);
      }
      return { value: value?.value ?? "" };
    }
    if (declared?.length && !declared.some((one) => one.name === name))
      own.problem(`names "${name}", which is not in credentials`);
    used.add(name);
    return { field: name };
  };
  const readAll = (place: "headers" | "query") =>
    Object.fromEntries(
      Object.entries(raw.authMapping?.[place] ?? {}).map(([name, value]) => {
        if (place === "headers" && !HEADER_NAME.test(name))
          field.get("authMapping", place, name).problem("is not a header's name");
        return [name, read(value, place, name)];
      }),
    );
  const { basic } = raw.authMapping ?? {};
  const mapping = raw.authMapping && {
    headers: readAll("headers"),
    query: readAll("query"),
    basic: basic && {
      username: read(basic.username, "basic", "username"),
      password: read(basic.password, "basic", "password"),
    },
  };
  const implied = (mapping ? [...used] : ["token"]).map((name) => ({ name }));
  return { type, fields: declared?.length ? declared : implied, mapping };
}

/** `token` is the value of the one field, or a JSON object of several. */
export function readPlatformValues(
  token: Field,
  { fields }: FieldsAuth,
  context: SpecContext,
): Record<string, string> | undefined {
  const names = fields.map(({ name }) => name);
  const [only] = names;
  if (only === undefined) return {};
  // A secret that was read from a file often ends with a newline.
  const text = token.text?.trim();
  if (!text) return undefined;
  const given = names.length === 1 ? { [only]: text } : parseJson(text);
  const values: Record<string, string> = {};
  for (const name of names) {
    const value = isJsonObject(given) ? given[name] : undefined;
    if (typeof value !== "string" || value === "")
      return token.problem(`must be a JSON object with the fields ${names.join(", ")}`);
    context.keepSecret(value);
    values[name] = value;
  }
  return values;
}
