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
