import { defineProvider, type Provider, type ProviderDefinition } from "../provider/provider.js";
import type { RuntimeBackend } from "./backend.js";
import { hostingService } from "./hosting/index.js";

export function defineRuntimeProvider<Config>(
  definition: ProviderDefinition<Config, RuntimeBackend>,
): Provider {
  return defineProvider("runtime", definition, (backend) => [hostingService(backend)]);
}
