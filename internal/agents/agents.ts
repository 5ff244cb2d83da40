import type { Implementation } from "../../sdk/rpc/index.js";
import type { Access } from "../access/index.js";
import type { Broker, SchemaChecker } from "../broker/index.js";
import type { HostedProvider } from "../host/index.js";
import type { Authenticator } from "../identity/authenticator.js";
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
import { Grants } from "./tools/grants.js";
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
  /** What the named agent provider calls for its turns' tools. */
  hostService(provider: string): Implementation;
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
    hostService: (provider) => agentHostService(provider, grants, toolbox, broker),
  };
}
