import type { Access } from "../../access/index.js";
import type { Agents } from "../../agents/index.js";
import type { Mount } from "../../artifacts/mounts.js";
import type { Broker, SchemaChecker } from "../../broker/index.js";
import type { ServerConfig } from "../../config/types.js";
import type { Connections } from "../../connections/index.js";
import type { Host } from "../../host/index.js";
import type { UserAdministration } from "../../identity/administration.js";
import type { Identity } from "../../identity/index.js";
import type { PluginRegistry } from "../../plugins/index.js";
import type { Sandboxes } from "../../sandboxes/index.js";
import type { Relays } from "../../sandboxes/relay/index.js";
import type { Git } from "../../tasks/git/index.js";
import type { Tasks } from "../../tasks/index.js";
import type { Telemetry } from "../../telemetry/index.js";
import type { Webhooks } from "../../webhooks/index.js";
import type { Workflows } from "../../workflows/index.js";
import type { Workspaces } from "../../workspaces/index.js";
import type { Inspection } from "./inspection.js";

/** What the routes call. */
export interface Services {
  readonly config: ServerConfig;
  readonly telemetry: Telemetry;
  readonly identity: Identity;
  readonly access: Access;
  readonly plugins: PluginRegistry;
  readonly broker: Broker;
  readonly schemas: SchemaChecker;
  readonly connections: Connections;
  readonly webhooks: Webhooks;
  readonly agents: Agents;
  readonly sandboxes: Sandboxes;
  readonly relays: Relays;
  readonly workspaces: Workspaces;
  readonly tasks: Tasks;
  readonly workflows: Workflows;
  readonly git: Git;
  readonly host: Host;
  readonly mounts: readonly Mount[];
  readonly users: UserAdministration;
  readonly inspection: Inspection;
  /** Why the daemon cannot serve, while it cannot. */
  troubles(): string[];
}
