import type { ServerConfig } from "../config/types.js";
import type { HostedProvider } from "../host/index.js";
import type { InvocationTokens } from "../identity/invocation-tokens.js";
import { ExecutablePlugin, type Plugin, withAllowedOperations } from "../plugins/index.js";
import type { Log } from "../telemetry/index.js";

/** A plugin as its manifest publishes it, and then as its entry does. */
export function publishedPlugin(
  hosted: HostedProvider,
  tokens: InvocationTokens,
  log: Log,
): Plugin {
  const { entry, allowedOperations } = hosted.provider;
  const warn = (field: string) => (id: string) =>
    log.warn(
      { provider: entry.name, kind: entry.kind },
      `${field} names "${id}", which plugin "${entry.name}" does not have`,
    );
  const own = new ExecutablePlugin(hosted, tokens);
  const offered = withAllowedOperations(own, allowedOperations, warn("spec.allowedOperations"));
  const field = `plugins.${entry.name}.allowedOperations`;
  return withAllowedOperations(offered, entry.allowedOperations, warn(field));
}

/** Reading a catalog also logs the allowed operations that it lacks, so this does that at start-up. */
export function warnOfCatalogs(plugins: readonly Plugin[], config: ServerConfig, log: Log): void {
  for (const plugin of plugins) {
    const { name } = plugin;
    const hasRoles = [...(plugin.catalog()?.values() ?? [])].some((one) => one.allowedRoles);
    if (!hasRoles || !config.authentication || config.authorization.byPlugin.has(name)) continue;
    log.warn(
      { provider: name, kind: "plugin" },
      `plugin "${name}" has operations with allowedRoles, but without an authorizationPolicy every subject may call them`,
    );
  }
}
