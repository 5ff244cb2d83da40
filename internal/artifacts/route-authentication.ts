import type { Field } from "../config/field.js";
import { checkReference } from "../config/references.js";
import type { ServerConfig } from "../config/types.js";
import type { Manifest } from "./manifest.js";

/** Applies each manifest's `spec.auth.provider`, unless the plugin's entry has its own. */
export function withRouteAuthentication(
  server: ServerConfig,
  manifests: ReadonlyMap<string, Manifest>,
  config: Field,
): ServerConfig {
  const { authentication } = server;
  const byPlugin = new Map(authentication?.byPlugin);
  for (const [name, { root }] of manifests) {
    const field = root.get("spec", "auth", "provider");
    const isOverridden = config.get("plugins", name, "auth", "provider").node;
    if (isOverridden || field.text === undefined || field.text === "server") continue;
    checkReference(field, config.get("providers", "authentication"));
    byPlugin.set(name, field.text);
  }
  return authentication ? { ...server, authentication: { ...authentication, byPlugin } } : server;
}
