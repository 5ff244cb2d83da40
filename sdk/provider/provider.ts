import { GestaltError, messageOf } from "../errors.js";
import { ProviderLifecycle } from "../gen/gestalt/provider/v1/lifecycle_pb.js";
import type { JsonObject } from "../json.js";
import { type Implementation, implement } from "../rpc/index.js";
import { PROTOCOL_VERSION, PROVIDER_KINDS, type ProviderKindName } from "./protocol.js";

/** What every `define*` function returns. Export it from a source provider, or pass it to `serve`. */
export interface Provider {
  readonly kind: ProviderKindName;
  /** Makes an instance that waits to be configured. */
  open(): ProviderInstance;
}

export interface ProviderInstance {
  readonly services: readonly Implementation[];
  /** Winds down background work, while calls are still served. */
  drain(): Promise<void>;
  close(): Promise<void>;
}

/** The optional hooks of whatever `configure` returns. */
export interface Lifecycle {
  /** Replaces the definition's, for a name that comes from the config. */
  readonly displayName?: string | undefined;
  /** Begins background work, once the daemon is ready. */
  start?(): void | Promise<void>;
  /** Throws, with the reason, while the provider cannot serve. */
  checkHealth?(): void | Promise<void>;
  /** Winds down background work at shutdown, while calls are still served. */
  drain?(): void | Promise<void>;
  close?(): void | Promise<void>;
}

export interface ProviderDefinition<Config, Backend> {
  readonly displayName?: string;
  readonly description?: string;
  /**
   * Called once, with the entry's name and its `config`, which the daemon has checked against the
   * manifest's schema. What it throws stops the daemon's start-up, and is shown to the operator.
   */
  configure(config: Config, context: { readonly name: string }): Backend | Promise<Backend>;
}

export function checkProtocolVersion(version: number): void {
  if (version === PROTOCOL_VERSION) return;
  throw new GestaltError(
    "failed_precondition",
    `the daemon speaks protocol version ${version}, and this provider speaks ${PROTOCOL_VERSION}`,
  );
}

/** The handshake of every kind but plugins. `services` gets the configured backend on demand. */
export function defineProvider<Config, Backend extends Lifecycle>(
  kind: Exclude<ProviderKindName, "plugin">,
  definition: ProviderDefinition<Config, Backend>,
  services: (backend: () => Backend) => Implementation[],
): Provider {
  return {
    kind,
    open() {
      let configured: Backend | undefined;
      const backend = () => {
        if (configured) return configured;
        throw new GestaltError("unavailable", "the provider is not configured yet");
      };
      const lifecycle = implement(ProviderLifecycle, {
        getProviderIdentity: () => ({
          kind: PROVIDER_KINDS[kind],
          displayName: configured?.displayName ?? definition.displayName,
          description: definition.description,
          minProtocolVersion: PROTOCOL_VERSION,
          maxProtocolVersion: PROTOCOL_VERSION,
        }),
        async configureProvider({ name, config, protocolVersion }) {
          checkProtocolVersion(protocolVersion);
          if (configured) throw new GestaltError("failed_precondition", "already configured");
          configured = await definition.configure(checkedConfig<Config>(config), { name });
          return { protocolVersion };
        },
        async healthCheck() {
          try {
            await backend().checkHealth?.();
            return { ready: true };
          } catch (error) {
            return { ready: false, message: messageOf(error) };
          }
        },
        async startProvider() {
          await backend().start?.();
          return { protocolVersion: PROTOCOL_VERSION };
        },
      });
      return {
        services: [lifecycle, ...services(backend)],
        drain: async () => configured?.drain?.(),
        close: async () => configured?.close?.(),
      };
    },
  };
}

/** The daemon has checked the config against the manifest's schema, which `Config` mirrors. */
export function checkedConfig<Config>(config: JsonObject | undefined): Config {
  return (config ?? {}) as Config;
}
