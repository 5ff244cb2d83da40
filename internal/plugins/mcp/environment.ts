import { GestaltError } from "../../../sdk/errors.js";
import { isJsonObject, parseJson } from "../../../sdk/json.js";
import type { ConnectionSpec } from "../../artifacts/index.js";
import type { UpstreamCredential } from "../../connections/credential.js";

/**
 * Fills `{token}`, the credential's fields and the connection's params into a command's variables.
 * Other braces stay, since a value may be JSON.
 */
export function environmentOf(
  templates: Readonly<Record<string, string>>,
  connection: ConnectionSpec | undefined,
  { token, params }: UpstreamCredential,
  server: string,
): Record<string, string> {
  const values = new Map<string, string>([
    ...Object.keys(connection?.params ?? {}).map((name) => [name, ""] as const),
    ...Object.entries(params),
    ["token", token],
    ...fieldsOf(connection, token),
  ]);
  const filled = Object.entries(templates).map(([variable, template]) => {
    const refusal = (why: string) =>
      new GestaltError("failed_precondition", `${server} cannot be given ${variable}: ${why}`);
    if (template.includes("{token}") && !token) throw refusal("the call has no credential");
    const value = template.replace(/\{([^{}]+)\}/g, (whole, name) => values.get(name) ?? whole);
    if (value.includes("\0")) throw refusal("its value holds a NUL character");
    return [variable, value];
  });
  return Object.fromEntries(filled);
}

/** A credential's token is its one field, or the JSON of its several. */
function fieldsOf(connection: ConnectionSpec | undefined, token: string): [string, string][] {
  const auth = connection?.auth;
  if (!auth || !("fields" in auth)) return [];
  const names = auth.fields.map(({ name }) => name);
  const values = auth.type === "manual" && names.length > 1 && parseJson(token);
  if (isJsonObject(values)) return names.map((name) => [name, String(values[name] ?? "")]);
  return names.slice(0, 1).map((name) => [name, token]);
}
