import type { PreparedPlugin } from "../artifacts/index.js";
import type { ServerConfig } from "../config/types.js";
import type { CredentialSource } from "../connections/credential.js";
import type { Host, Upstream } from "../host/index.js";
import type { InvocationTokens } from "../identity/invocation-tokens.js";
import {
  CompositePlugin,
  ExecutableSurface,
  type Plugin,
  surfacesOf,
  withAllowedOperations,
} from "../plugins/index.js";
import type { Log } from "../telemetry/index.js";

export interface PluginDependencies {
  readonly host: Host;
  readonly tokens: InvocationTokens;
  readonly credentials: CredentialSource;
  readonly upstreamOf: (plugin: string) => Upstream;
  readonly log: Log;
}

/** A plugin as its manifest publishes it, and then as its entry does. */
export function openPlugin(
  prepared: PreparedPlugin,
  { host, tokens, credentials, upstreamOf, log }: PluginDependencies,
): { plugin: Plugin; close(): Promise<void> } {
  const { entry, spec, allowedOperations } = prepared;
  const { name } = entry;
  const warn = (field: string) => (id: string) =>
    log.warn(
      { provider: name, kind: entry.kind },
      `${field} names "${id}", which plugin "${name}" does not have`,
    );
  const hosted = host.ofKind("plugin").find(({ provider }) => provider.entry.name === name);
  const own = new CompositePlugin({
    ...{ name, credentials, log },
    mcp: spec.mcp,
    info: prepared,
    program: hosted && new ExecutableSurface(hosted, tokens),
    surfaces: surfacesOf({ name, spec, log, upstream: upstreamOf(name) }, (request) =>
      host.spawn({ ...request, entry }),
    ),
  });
  const offered = withAllowedOperations(own, allowedOperations, warn("spec.allowedOperations"));
  const field = `plugins.${name}.allowedOperations`;
  return {
    plugin: withAllowedOperations(offered, entry.allowedOperations, warn(field)),
    close: () => own.close(),
  };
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
