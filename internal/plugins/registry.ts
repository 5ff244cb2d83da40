import { GestaltError, hasCode, messageOf } from "../../sdk/errors.js";
import type { Permit } from "../identity/permits.js";
import type { Catalog, CatalogOperation, Plugin } from "./plugin.js";

const NAMES_IN_ERROR = 12;

/** What an error may suggest. Which names a caller may know of is not decided here. */
type Choices = () => readonly string[];

/** The daemon's plugins, by name. */
export class PluginRegistry {
  readonly #plugins = new Map<string, Plugin>();

  add(plugin: Plugin): void {
    this.#plugins.set(plugin.name, plugin);
  }

  all(): Plugin[] {
    return [...this.#plugins.values()];
  }

  find(name: string): Plugin | undefined {
    return this.#plugins.get(name);
  }

  get(name: string): Plugin {
    const plugin = this.find(name);
    if (plugin) return plugin;
    throw noPlugin(name);
  }

  /** Throws `invalid_argument`, for `field`, if a request names a plugin or operation that is not. */
  checkNamed(field: string, { plugin: name, operation }: Permit): void {
    checkNamed(field, () => {
      const plugin = this.get(name);
      // Which operations a plugin discovers is known only with its caller's credential.
      const isOpen = operation === undefined || plugin.discovers?.();
      return isOpen ? catalogOf(plugin) : operationOf(plugin, operation);
    });
  }
}

/** What a request's field names and `lookUp` does not find is bad input, and no missing route. */
export function checkNamed<T>(field: string, lookUp: () => T): T {
  try {
    return lookUp();
  } catch (error) {
    if (!hasCode(error, "not_found")) throw error;
    throw new GestaltError("invalid_argument", `field "${field}": ${messageOf(error)}`);
  }
}

export const noPlugin = (name: string, choices?: Choices) =>
  new GestaltError("not_found", `there is no plugin ${quoted(name)}${hint(choices)}`);

export function catalogOf(plugin: Plugin): Catalog {
  const catalog = plugin.catalog();
  if (catalog) return catalog;
  throw new GestaltError("unavailable", `plugin "${plugin.name}" is down: ${plugin.trouble()}`);
}

export function operationOf(
  plugin: Plugin,
  id: string,
  choices?: Choices,
  catalog = catalogOf(plugin),
): CatalogOperation {
  const operation = catalog.get(id);
  if (operation) return operation;
  throw new GestaltError(
    "not_found",
    `plugin "${plugin.name}" has no operation ${quoted(id)}${hint(choices)}`,
  );
}

const quoted = (name: string) => JSON.stringify(name.slice(0, 200));

function hint(choices: Choices | undefined): string {
  const all = choices?.() ?? [];
  return all.length > 0 && all.length <= NAMES_IN_ERROR ? `; choose from ${all.join(", ")}` : "";
}
