import type { AgentProviderInfo, NamedAgentInfo } from "../../sdk/client/schemas/agents.js";
import type { Implementation } from "../../sdk/rpc/index.js";
import type { Access } from "../access/index.js";
import type { Broker, SchemaChecker } from "../broker/index.js";
import type { HostedProvider } from "../host/index.js";
import type { Authenticator } from "../identity/authenticator.js";
import type { Caller } from "../identity/caller.js";
import type { Keys } from "../identity/keys.js";
import type { PluginRegistry } from "../plugins/index.js";
import type { Store } from "../store/index.js";
import type { Telemetry } from "../telemetry/index.js";
import type { AgentContext } from "./context.js";
import { Creator } from "./creation.js";
import { Events } from "./events.js";
import { Interactions } from "./interactions.js";
import { SessionMembers } from "./members.js";
import { AgentProviders } from "./providers.js";
import { Sessions } from "./sessions.js";
import { type GrantedTurn, grantedTurn } from "./tools/granted-turn.js";
import { Grants, type Presented } from "./tools/grants.js";
import { agentHostService } from "./tools/host-service.js";
import { Toolbox } from "./tools/toolbox.js";
import { Transcripts } from "./transcripts.js";
import { Turns } from "./turns.js";

export interface AgentsDependencies {
  readonly hosted: readonly HostedProvider[];
  readonly store: Store;
  readonly access: Access;
  readonly plugins: PluginRegistry;
  readonly broker: Broker;
  readonly schemas: SchemaChecker;
  readonly keys: Keys;
  readonly authenticator: Authenticator;
  readonly telemetry: Telemetry;
  /** Ends what is tied to a session. */
  readonly onArchived: (sessionId: string) => Promise<void>;
  /** The agents that a provider offers by name, as they stand for a caller. */
  readonly namedAgentsOf: (provider: string, caller: Caller) => Promise<NamedAgentInfo[]>;
}

/** Conversations with agents. Providers hold them; the daemon knows whose they are. */
export interface Agents {
  readonly providers: AgentProviders;
  readonly sessions: Sessions;
  readonly members: SessionMembers;
  readonly turns: Turns;
  readonly events: Events;
  readonly interactions: Interactions;
  readonly transcripts: Transcripts;
  describeProviders(caller: Caller): Promise<AgentProviderInfo[]>;
  /** What the named agent provider calls for its turns' tools. */
  hostService(provider: string): Implementation;
  /** The running turn behind a tool grant that this provider presents. */
  redeem(provider: string, grant: Presented): Promise<GrantedTurn>;
}

export function createAgents({
  hosted,
  store,
  access,
  plugins,
  broker,
  schemas,
  keys,
  authenticator,
  telemetry,
  onArchived,
  namedAgentsOf,
}: AgentsDependencies): Agents {
  const calls = telemetry.metrics.family({
    name: "gestaltd.agent.operation",
    description: "Calls to the agent service",
    attributes: ["gestalt.agent.operation"],
  });
  const context: AgentContext = {
    providers: new AgentProviders(hosted),
    store,
    sharing: access.sharing("session"),
    audit: telemetry.audit,
    isAdministrator: (caller) => access.isAdministrator(caller),
    measure: (operation, work) => calls.measure([operation], work),
  };
  const creator = new Creator(store.turns);
  const toolbox = new Toolbox(plugins, access.catalogs, telemetry.metrics);
  const grants = new Grants(context, creator, keys, authenticator);
  const sessions = new Sessions(context, onArchived);
  const turns = new Turns(context, { creator, toolbox, grants, schemas });
  const events = new Events(context);
  return {
    providers: context.providers,
    sessions,
    members: new SessionMembers(context),
    turns,
    events,
    interactions: new Interactions(context),
    transcripts: new Transcripts(sessions, turns, events),
    async describeProviders(caller) {
      const described = (await context.providers.list()).map(async (provider) => {
        const agents = provider.capabilities ? await namedAgentsOf(provider.name, caller) : [];
        return agents.length > 0 ? { ...provider, agents } : provider;
      });
      return Promise.all(described);
    },
    hostService: (provider) => agentHostService(provider, grants, toolbox, broker),
    async redeem(provider, grant) {
      const { caller, scope } = await grants.redeem(provider, grant, undefined);
      return grantedTurn(toolbox, caller, scope);
    },
  };
}
