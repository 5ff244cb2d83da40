import type { AllowedOperations } from "../config/types.js";
import type { Catalog, CatalogOperation, Plugin } from "./plugin.js";

/**
 * Publishes only the allowed operations of a plugin, as they are renamed and described there.
 * `onMissing` is told, once, of an id that the plugin does not have.
 */
export function withAllowedOperations(
  plugin: Plugin,
  allowed: AllowedOperations | undefined,
  onMissing: (id: string) => void,
): Plugin {
  if (!allowed) return plugin;
  const originals = new WeakMap<CatalogOperation, CatalogOperation>();
  const catalogs = new WeakMap<Catalog, Catalog>();
  const missing = new Set<string>();

  const publish = (whole: Catalog, isComplete: boolean): Catalog => {
    const known = catalogs.get(whole);
    if (known) return known;
    const published = new Map<string, CatalogOperation>();
    for (const [own, { alias: id = own, description, allowedRoles }] of allowed) {
      const original = whole.get(own);
      if (original) {
        const operation = {
          ...original,
          id,
          description: description ?? original.description,
          allowedRoles: allowedRoles ?? original.allowedRoles,
        };
        published.set(id, operation);
        originals.set(operation, original);
      } else if (isComplete && !missing.has(own)) {
        missing.add(own);
        onMissing(own);
      }
    }
    catalogs.set(whole, published);
    return published;
  };

  return {
    name: plugin.name,
    mcp: plugin.mcp,
    hooks: plugin.hooks,
    info: () => plugin.info(),
    trouble: () => plugin.trouble(),
    catalog() {
      const whole = plugin.catalog();
      return whole && publish(whole, !plugin.discovers?.());
    },
    discovers: () => plugin.discovers?.() === true,
    discover: (...request) =>
      plugin
        .discover?.(...request)
        ?.then(({ catalog, failure }) => ({ catalog: publish(catalog, !failure), failure })),
    execute(execution) {
      const { operation } = execution;
      return plugin.execute({ ...execution, operation: originals.get(operation) ?? operation });
    },
  };
}
