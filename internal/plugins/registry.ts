import { GestaltError, hasCode, messageOf } from "../../sdk/errors.js";
import { type Caller, permitsOf } from "../identity/caller.js";
import { covers, type Permit } from "../identity/permits.js";
import type { Catalog, CatalogOperation, Plugin } from "./plugin.js";

const NAMES_IN_ERROR = 12;

/** The daemon's plugins, by name. */
export class PluginRegistry {
  readonly #plugins = new Map<string, Plugin>();

  add(plugin: Plugin): void {
    this.#plugins.set(plugin.name, plugin);
  }

  all(): Plugin[] {
    return [...this.#plugins.values()];
  }

  get(name: string): Plugin {
    const plugin = this.#plugins.get(name);
    if (plugin) return plugin;
    throw new GestaltError(
      "not_found",
      `there is no plugin ${quoted(name)}${choices(this.#plugins.keys())}`,
    );
  }

  /** Throws `invalid_argument`, for `field`, if a request names a plugin or operation that is not. */
  checkNamed(field: string, { plugin: name, operation }: Permit): void {
    try {
      const plugin = this.get(name);
      if (operation === undefined) catalogOf(plugin);
      else operationOf(plugin, operation);
    } catch (error) {
      if (!hasCode(error, "not_found")) throw error;
      throw new GestaltError("invalid_argument", `field "${field}": ${messageOf(error)}`);
    }
  }
}

export function catalogOf(plugin: Plugin): Catalog {
  const catalog = plugin.catalog();
  if (catalog) return catalog;
  throw new GestaltError("unavailable", `plugin "${plugin.name}" is down: ${plugin.trouble()}`);
}

function visibleOperations(catalog: Catalog | undefined): CatalogOperation[] {
  return [...(catalog?.values() ?? [])].filter((operation) => operation.visible);
}

/** What a listing shows this caller. */
export function permittedOperations(caller: Caller, plugin: string, catalog: Catalog | undefined) {
  const permits = permitsOf(caller);
  return visibleOperations(catalog).filter(
    ({ id }) => !permits || covers(permits, { plugin, operation: id }),
  );
}

export function operationOf(plugin: Plugin, id: string): CatalogOperation {
  const catalog = catalogOf(plugin);
  const operation = catalog.get(id);
  if (operation) return operation;
  const known = choices(visibleOperations(catalog).map((operation) => operation.id));
  throw new GestaltError(
    "not_found",
    `plugin "${plugin.name}" has no operation ${quoted(id)}${known}`,
  );
}

const quoted = (name: string) => JSON.stringify(name.slice(0, 200));

function choices(names: Iterable<string>): string {
  const all = [...names];
  return all.length > 0 && all.length <= NAMES_IN_ERROR ? `; choose from ${all.join(", ")}` : "";
}
