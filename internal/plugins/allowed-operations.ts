import type { AllowedOperations } from "../config/types.js";
import type { Catalog, CatalogOperation, Plugin } from "./plugin.js";
import { operationOf } from "./registry.js";

/**
 * Publishes only the allowed operations of a plugin, as they are renamed and described there.
 * `onMissing` is told, once for each new catalog, of an id that the plugin does not have.
 */
export function withAllowedOperations(
  plugin: Plugin,
  allowed: AllowedOperations | undefined,
  onMissing: (id: string) => void,
): Plugin {
  if (!allowed) return plugin;
  const ownIds = new Map([...allowed].map(([id, { alias = id }]) => [alias, id]));
  let known: { whole: Catalog; published: Catalog } | undefined;
  return {
    name: plugin.name,
    info: () => plugin.info(),
    trouble: () => plugin.trouble(),
    catalog() {
      const whole = plugin.catalog();
      if (whole && whole !== known?.whole)
        known = { whole, published: publish(whole, allowed, onMissing) };
      return known?.published;
    },
    execute(execution) {
      const { id } = execution.operation;
      return plugin.execute({ ...execution, operation: operationOf(plugin, ownIds.get(id) ?? id) });
    },
  };
}

function publish(whole: Catalog, allowed: AllowedOperations, onMissing: (id: string) => void) {
  const published = new Map<string, CatalogOperation>();
  for (const [own, { alias: id = own, description, allowedRoles }] of allowed) {
    const operation = whole.get(own);
    if (!operation) {
      onMissing(own);
      continue;
    }
    published.set(id, {
      ...operation,
      id,
      description: description ?? operation.description,
      allowedRoles: allowedRoles ?? operation.allowedRoles,
    });
  }
  return published;
}
