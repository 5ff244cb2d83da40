import { within } from "../../sdk/async/within.js";
import type { NamedAgentInfo } from "../../sdk/client/schemas/agents.js";
import { hasCode } from "../../sdk/errors.js";
import type { NamedAgent } from "../../sdk/gen/gestalt/ext/v1/workspace_pb.js";
import type { Agents } from "../agents/index.js";
import type { Caller } from "../identity/caller.js";
import type { Sandboxes } from "../sandboxes/index.js";
import type { Secrets } from "./secrets.js";

const LIST_TIMEOUT_MS = 2000;
const LOOKUP_WAIT_MS = 5000;
const LOOKUP_KEPT_MS = 60_000;

const placeOf = ({ runtime, image }: NamedAgent) => JSON.stringify([runtime, image]);

/** The agents that providers offer by name, and whether each could work. */
export class Roster {
  readonly #providers: Agents["providers"];
  readonly #sandboxes: Sandboxes;
  readonly #secrets: Secrets;
  readonly #lists = new Map<string, readonly NamedAgent[]>();
  readonly #lookups = new Map<string, Promise<string[] | undefined>>();

  constructor(providers: Agents["providers"], sandboxes: Sandboxes, secrets: Secrets) {
    this.#providers = providers;
    this.#sandboxes = sandboxes;
    this.#secrets = secrets;
  }

  /** It fails for a provider that has never answered, which is not one that has no agents. */
  async of(provider: string, timeoutMs = 30_000): Promise<readonly NamedAgent[]> {
    const known = this.#lists.get(provider);
    if (known) return known;
    const { named } = this.#providers.holding({ provider });
    try {
      const { agents } = await named.listAgents({}, { deadline: Date.now() + timeoutMs });
      this.#lists.set(provider, agents);
      return agents;
    } catch (error) {
      if (!hasCode(error, "unimplemented")) throw error;
      this.#lists.set(provider, []);
      return [];
    }
  }

  async describe(provider: string, caller: Caller | undefined, waitMs = LOOKUP_WAIT_MS) {
    const agents = await this.of(provider, LIST_TIMEOUT_MS).catch(() => []);
    const described = agents.map(async (agent): Promise<NamedAgentInfo> => {
      const found = await within(waitMs, this.#lookUp(provider, agent, agents));
      return {
        name: agent.name,
        displayName: agent.displayName || undefined,
        default: agent.isDefault || undefined,
        installed: found?.includes(agent.command),
        installHint: agent.installHint || undefined,
        hasCredentials: !agent.needsConnection || (await this.#hasConnected(caller, agent)),
      };
    });
    return Promise.all(described);
  }

  /** One sandbox answers for all of a provider's agents that share its runtime and image. */
  #lookUp(provider: string, agent: NamedAgent, all: readonly NamedAgent[]) {
    const key = `${provider} ${placeOf(agent)}`;
    const earlier = this.#lookups.get(key);
    if (earlier) return earlier;
    const commands = all.filter((one) => placeOf(one) === placeOf(agent)).map((one) => one.command);
    const place = { provider: agent.runtime || undefined, image: agent.image || undefined };
    const lookup = this.#sandboxes
      .findPrograms(place, commands)
      .catch(() => undefined)
      .finally(() => setTimeout(() => this.#lookups.delete(key), LOOKUP_KEPT_MS).unref());
    this.#lookups.set(key, lookup);
    return lookup;
  }

  async #hasConnected(caller: Caller | undefined, { connections }: NamedAgent): Promise<boolean> {
    if (!caller) return false;
    const found = connections.map((connection) =>
      this.#secrets.find(caller, { connection }).catch(() => undefined),
    );
    return (await Promise.all(found)).some(Boolean);
  }
}
