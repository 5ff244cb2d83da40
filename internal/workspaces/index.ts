import type { NamedAgentInfo } from "../../sdk/client/schemas/agents.js";
import type { Sandbox } from "../../sdk/client/schemas/sandboxes.js";
import type { Implementation } from "../../sdk/rpc/index.js";
import type { Agents } from "../agents/index.js";
import type { PreparedPlugin } from "../artifacts/index.js";
import type { ProviderEntry } from "../config/types.js";
import type { CredentialSource } from "../connections/credential.js";
import type { EgressRule } from "../host/index.js";
import type { Caller } from "../identity/caller.js";
import type { Sandboxes } from "../sandboxes/index.js";
import type { Log } from "../telemetry/index.js";
import type { ServeMcp } from "./gateway.js";
import { Roster } from "./roster.js";
import { Secrets } from "./secrets.js";
import { workspaceService } from "./service.js";
import type { Workspace } from "./workspace.js";

export type { ServeMcp } from "./gateway.js";
export type { TurnTools } from "./workspace.js";

/** The sandboxes that agents work in, and what those may reach of the daemon. */
export interface Workspaces {
  /** Every agent that a provider offers by name. */
  namedAgents(): Promise<{ readonly provider: string; readonly name: string }[]>;
  /**
   * The caller's sandbox for a session, made if there is none, on the runtime and image of that named
   * agent. It is the one that the session's turns then work in.
   */
  sandboxOf(caller: Caller, sessionId: string, agent: string | undefined): Promise<Sandbox>;
  /** A provider's named agents. Without a caller, only the operator's credentials count. */
  describe(
    provider: string,
    caller: Caller | undefined,
    waitMs?: number,
  ): Promise<NamedAgentInfo[]>;
  /** What that agent provider calls for its workspaces. */
  service(entry: Pick<ProviderEntry, "name" | "egress">): Implementation;
  /** A sandbox's own rule, with what its open workspaces add. */
  egressRule(runtime: string, sandboxId: string): Promise<EgressRule | undefined>;
}

export interface WorkspacesDependencies {
  readonly agents: Agents;
  readonly sandboxes: Sandboxes;
  readonly plugins: readonly PreparedPlugin[];
  readonly credentials: CredentialSource;
  readonly serveMcp: ServeMcp;
  readonly log: Log;
  /** Aborts when the daemon begins to stop. */
  readonly stopping: AbortSignal;
}

export function createWorkspaces(dependencies: WorkspacesDependencies): Workspaces {
  const { agents, sandboxes, plugins, credentials, serveMcp, log, stopping } = dependencies;
  const secrets = new Secrets(plugins, credentials);
  const roster = new Roster(agents.providers, sandboxes, secrets);
  const open = new Map<string, Workspace>();
  const openIn = (id: string) => [...open.values()].filter(({ sandboxId }) => sandboxId === id);

  return {
    async namedAgents() {
      const lists = agents.providers.names.map(async (provider) =>
        (await roster.of(provider)).map(({ name }) => ({ provider, name })),
      );
      return (await Promise.all(lists)).flat();
    },
    async sandboxOf(caller, sessionId, name) {
      const { provider } = await agents.sessions.get(caller, sessionId);
      const agent = (await roster.of(provider)).find((one) =>
        name === undefined ? one.isDefault : one.name === name,
      );
      return sandboxes.workspace(caller, {
        sessionId,
        provider: agent?.runtime || undefined,
        image: agent?.image || undefined,
        mustBeConfined: agent !== undefined,
      });
    },
    describe: (...args) => roster.describe(...args),
    service: (entry) => workspaceService(entry, { agents, sandboxes, secrets, open, stopping }),
    async egressRule(runtime, id) {
      const hosts = openIn(id).flatMap(({ allowedHosts }) => allowedHosts);
      const rule = await sandboxes.egressRule(runtime, id, hosts);
      if (!rule || openIn(id).length === 0) return rule;
      return {
        ...rule,
        async gateway(exchange) {
          const { serveGateway } = await import("./gateway.js");
          await serveGateway(exchange, { workspaces: openIn(id), serveMcp, log });
        },
      };
    },
  };
}
