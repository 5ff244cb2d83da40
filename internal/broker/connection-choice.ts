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
  const { instance } = chosen;
  const offered = [operation.connection, ...Object.values(selector?.values ?? {})];
  const given = selector && input[selector.parameter];
  if (given === undefined && chosen.connection)
    return {
      connection: chosen.connection,
      instance,
      isOffered: offered.includes(chosen.connection),
    };
  const value = given ?? selector?.default;
  if (!selector || value === undefined)
    return { connection: operation.connection, instance, isOffered: true };

  const field = `field "${selector.parameter}"`;
  const [, connection] = Object.entries(selector.values).find(([one]) => one === value) ?? [];
  if (connection === undefined) {
    const values = Object.keys(selector.values).join(", ");
    throw new GestaltError("invalid_argument", `${field} must be one of ${values}`);
  }
  if ((chosen.connection || connection) === connection)
    return { connection, instance, isOffered: true };
  throw new GestaltError(
    "invalid_argument",
    `${field} and _connection choose different connections`,
  );
}
