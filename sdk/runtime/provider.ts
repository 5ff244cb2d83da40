import { defineProvider, type Provider, type ProviderDefinition } from "../provider/provider.js";
import type { RuntimeBackend } from "./backend.js";
import { Hosting, hostingService } from "./hosting/hosting.js";
import { sandboxService } from "./sandbox-service.js";

/**
 * Defines a provider of sandboxes. Time-outs, output limits, background commands and files are all
 * built on the backend's `exec`, which needs `/bin/sh` and the tools of busybox or GNU in a sandbox.
 *
 * @example
 * export default defineRuntimeProvider({ configure: () => ({ create, exec, destroy }) });
 */
export function defineRuntimeProvider<Config>(
  definition: ProviderDefinition<Config, RuntimeBackend>,
): Provider {
  const withHosting: ProviderDefinition<Config, Hosting> = {
    ...definition,
    configure: async (config, context) => new Hosting(await definition.configure(config, context)),
  };
  return defineProvider("runtime", withHosting, (hosting) => [
    sandboxService(() => hosting().backend),
    hostingService(hosting),
  ]);
}
