import { GestaltError } from "../../sdk/errors.js";
import type { ConnectionSpec } from "../artifacts/index.js";
import type { FieldsAuth, MappedValue } from "../artifacts/spec/connection-fields.js";
import type { UpstreamCredential } from "./credential.js";
import type { Grant, Values } from "./grant.js";

export type Presentation = Pick<UpstreamCredential, "token" | "headers" | "query" | "secrets">;

const HEADER_VALUE = /^[\t\x20-\x7e\x80-\xff]*$/;

/** How a grant is shown to the upstream. */
export function presentationOf({ auth }: ConnectionSpec, { fields, tokens }: Grant): Presentation {
  if ("fields" in auth) return mapped(auth, fields ?? {});
  const { accessToken: token = "", refreshToken = "" } = tokens ?? {};
  return { token, headers: bearer(token), query: {}, secrets: spellingsOf([token, refreshToken]) };
}

const bearer = (token: string) => ({ authorization: `Bearer ${token}` });

export const basicOf = (username: string, password: string) =>
  Buffer.from(`${username}:${password}`).toString("base64");

/** As they are, in a path and in a query. */
export function spellingsOf(secrets: readonly (string | undefined)[]): string[] {
  const all = secrets.flatMap((secret) => {
    if (!secret) return [];
    const inQuery = String(new URLSearchParams({ "": secret })).slice(1);
    return [secret, inQuery, encodeURIComponent(Buffer.from(secret).toString())];
  });
  return [...new Set(all)];
}

function mapped({ type, fields, mapping }: FieldsAuth, values: Values): Presentation {
  const given = fields.map(({ name }) => values[name] ?? "");
  const isOne = type !== "manual" || fields.length <= 1;
  const token = isOne ? (given[0] ?? "") : JSON.stringify(values);
  if (!mapping) {
    const headers = isOne && token ? bearer(token) : {};
    return { token, headers, query: {}, secrets: spellingsOf(given) };
  }
  const read = (one: MappedValue) => ("value" in one ? one.value : (values[one.field] ?? ""));
  const basic =
    mapping.basic && basicOf(read(mapping.basic.username), read(mapping.basic.password));
  const headers = Object.entries(mapping.headers).map(([name, one]) => [
    name.toLowerCase(),
    read(one),
  ]);
  return {
    token,
    headers: { ...(basic && { authorization: `Basic ${basic}` }), ...Object.fromEntries(headers) },
    query: Object.fromEntries(
      Object.entries(mapping.query).map(([name, one]) => [name, read(one)]),
    ),
    secrets: spellingsOf([...given, basic]),
  };
}

/** The value of each field, from a request that gives one `credential` or several `credentials`. */
export function fieldsOf(
  auth: FieldsAuth,
  { credential, credentials }: { credential?: string; credentials?: Values },
): Values {
  const names = auth.fields.map(({ name }) => name);
  const refuse = (why: string) => new GestaltError("invalid_argument", why);
  const expected = `this connection's fields are: ${names.join(", ") || "none"}`;
  const [only] = names.length === 1 ? names : [];
  if (credential !== undefined && credentials)
    throw refuse('give either "credential" or "credentials"');
  if (credential !== undefined && only === undefined)
    throw refuse(`give "credentials" in place of "credential"; ${expected}`);
  const given = new Map(
    only && credential !== undefined ? [[only, credential]] : Object.entries(credentials ?? {}),
  );
  // The name is not quoted, as a secret may have been put in its place.
  if ([...given.keys()].some((name) => !names.includes(name)))
    throw refuse(`field "credentials" has an unknown name; ${expected}`);

  const values: Record<string, string> = {};
  for (const name of names) {
    const field = only && !credentials ? 'field "credential"' : `field "credentials.${name}"`;
    const value = given.get(name) ?? "";
    if (value.trim() === "") throw refuse(`${field} is required`);
    values[name] = value;
    if (!Object.values(mapped(auth, values).headers).every((one) => HEADER_VALUE.test(one)))
      throw refuse(`${field} holds a character that a header cannot, such as a line break`);
    const username = auth.mapping?.basic?.username;
    if (username && "field" in username && username.field === name && value.includes(":"))
      throw refuse(`${field} is a user name, and so may not hold ":"`);
  }
  return values;
}
