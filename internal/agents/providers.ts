import type { AgentProviderInfo } from "../../sdk/client/schemas/agents.js";
import { GestaltError } from "../../sdk/errors.js";
import { AgentEvents } from "../../sdk/gen/gestalt/ext/v1/agent_pb.js";
import { NamedAgents } from "../../sdk/gen/gestalt/ext/v1/workspace_pb.js";
import { AgentProvider } from "../../sdk/gen/gestalt/provider/v1/agent_pb.js";
import { type Client, createClient } from "../../sdk/rpc/index.js";
import type { HostedProvider } from "../host/index.js";

const CAPABILITIES_TIMEOUT_MS = 2000;

export interface AgentBackend {
  readonly name: string;
  readonly isDefault: boolean;
  readonly client: Client<typeof AgentProvider>;
  readonly events: Client<typeof AgentEvents>;
  readonly named: Client<typeof NamedAgents>;
}

/** The configured agent providers. */
export class AgentProviders {
  readonly #byName = new Map<string, AgentBackend>();

  constructor(hosted: readonly HostedProvider[]) {
    for (const { provider, channel } of hosted) {
      const { name, isDefault } = provider.entry;
      const client = createClient(AgentProvider, channel);
      this.#byName.set(name, {
        name,
        isDefault,
        client,
        events: createClient(AgentEvents, channel),
        named: createClient(NamedAgents, channel),
      });
    }
  }

  get count(): number {
    return this.#byName.size;
  }

  get names(): string[] {
    return [...this.#byName.keys()];
  }

  has(name: string): boolean {
    return this.#byName.has(name);
  }

  /** The provider that holds a stored session or turn. */
  holding({ provider }: { readonly provider: string }): AgentBackend {
    const backend = this.#byName.get(provider);
    if (backend) return backend;
    throw new GestaltError(
      "not_configured",
      `agent provider "${provider}" holds this session, and is no longer configured`,
    );
  }

  /** The provider that a caller named, or else the default. */
  choose(name: string | undefined): AgentBackend {
    const all = [...this.#byName.values()];
    if (all.length === 0) {
      throw new GestaltError(
        "not_configured",
        "no agent provider is configured; add one under providers.agent",
      );
    }
    const backend = name ? this.#byName.get(name) : all.find(({ isDefault }) => isDefault);
    if (backend) return backend;
    const choices = `choose from ${all.map((one) => one.name).join(", ")}`;
    throw name
      ? new GestaltError(
          "not_found",
          `there is no agent provider ${JSON.stringify(name)}; ${choices}`,
        )
      : new GestaltError(
          "invalid_argument",
          `field "provider" is required, as none is the default; ${choices}`,
        );
  }

  /** A provider that is down is listed without its capabilities. */
  list(): Promise<AgentProviderInfo[]> {
    const deadline = Date.now() + CAPABILITIES_TIMEOUT_MS;
    return Promise.all(
      [...this.#byName.values()].map(async ({ name, isDefault, client }) => ({
        name,
        default: isDefault || undefined,
        capabilities: await client.getCapabilities({}, { deadline }).then(
          ({ $typeName: _type, $unknown: _unknown, ...capabilities }) => capabilities,
          () => undefined,
        ),
      })),
    );
  }
}
