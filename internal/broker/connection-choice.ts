import { GestaltError } from "../../sdk/errors.js";
import type { JsonObject } from "../../sdk/json.js";
import type { Choice } from "../connections/credential.js";
import type { CatalogOperation } from "../plugins/index.js";

/**
 * The credential for a call. A caller may choose any connection of the plugin that stores their own
 * credential, or the one that the operation would use anyway.
 */
export function choiceFor(operation: CatalogOperation, input: JsonObject, chosen: Choice): Choice {
  const { connectionSelector: selector } = operation;
  const { instance, withoutCredential } = chosen;
  const given = selector && input[selector.parameter];
  const value = given ?? selector?.default;
  const choose = (connection: string | undefined): Choice => {
    const usual = selector?.default === undefined ? [operation.connection] : [];
    const offered = [...usual, ...Object.values(selector?.values ?? {})];
    return { connection, instance, offered, withoutCredential };
  };
  if (given === undefined && chosen.connection) return choose(chosen.connection);
  if (!selector || value === undefined) return choose(operation.connection);

  const field = `field "${selector.parameter}"`;
  const [, connection] = Object.entries(selector.values).find(([one]) => one === value) ?? [];
  if (connection === undefined) {
    const values = Object.keys(selector.values).join(", ");
    throw new GestaltError("invalid_argument", `${field} must be one of ${values}`);
  }
  if ((chosen.connection || connection) === connection) return choose(connection);
  throw new GestaltError(
    "invalid_argument",
    `${field} and _connection choose different connections`,
  );
}
