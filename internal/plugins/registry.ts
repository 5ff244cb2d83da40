import { GestaltError } from "../../sdk/errors.js";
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
}

export function catalogOf(plugin: Plugin): Catalog {
  const catalog = plugin.catalog();
  if (catalog) return catalog;
  throw new GestaltError("unavailable", `plugin "${plugin.name}" is down: ${plugin.trouble()}`);
}

export function visibleOperations(catalog: Catalog | undefined): CatalogOperation[] {
  return [...(catalog?.values() ?? [])].filter((operation) => operation.visible);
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
