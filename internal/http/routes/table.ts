import { jsonObject } from "../../../sdk/client/schemas/fields.js";
import type { Access } from "../../access/index.js";
import type { Agents } from "../../agents/index.js";
import type { Broker } from "../../broker/index.js";
import type { ServerConfig } from "../../config/types.js";
import type { UserAdministration } from "../../identity/administration.js";
import type { Identity } from "../../identity/index.js";
import type { PluginRegistry } from "../../plugins/index.js";
import type { Telemetry } from "../../telemetry/index.js";
import type { EventStreams } from "../event-stream.js";
import { openApiDocument } from "../openapi.js";
import { json, type Route, route } from "../route.js";
import { agentRoutes } from "./agents.js";
import { authRoutes } from "./auth.js";
import { authorizationRoutes } from "./authorization.js";
import { type Inspection, inspectionRoutes } from "./inspection.js";
import { invokeRoutes } from "./invoke.js";
import { managementRoutes } from "./management.js";
import { pluginRoutes } from "./plugins.js";
import { relationshipRoutes } from "./relationships.js";
import { sessionMemberRoutes } from "./session-members.js";
import { tokenRoutes } from "./tokens.js";
import { userRoutes } from "./users.js";

/** What the routes call. */
export interface Services {
  readonly config: ServerConfig;
  readonly telemetry: Telemetry;
  readonly identity: Identity;
  readonly access: Access;
  readonly plugins: PluginRegistry;
  readonly broker: Broker;
  readonly agents: Agents;
  readonly users: UserAdministration;
  readonly inspection: Inspection;
  /** Why the daemon cannot serve, while it cannot. */
  troubles(): string[];
}

/** Every route of the daemon. */
export function routeTable(services: Services, streams: EventStreams): Route[] {
  const { config, telemetry, identity, access, broker, agents, troubles } = services;
  const routes: Route[] = [
    ...authRoutes(config, identity, { agent: agents.providers.count > 0 }),
    ...tokenRoutes(identity.tokens, access.catalogs),
    ...pluginRoutes(access.catalogs),
    ...invokeRoutes(broker),
    ...agentRoutes(agents, streams),
    ...sessionMemberRoutes(agents),
    ...authorizationRoutes(access),
    ...relationshipRoutes(access),
    ...userRoutes(services.users, services.plugins),
    ...inspectionRoutes(services.inspection),
    ...managementRoutes(troubles, telemetry, config),
    route(
      {
        method: "GET",
        path: "/openapi.json",
        id: "getOpenApi",
        access: "subject-or-narrowed",
        summary: "Describe this API",
        replies: json(jsonObject),
      },
      async ({ caller }) => openApiDocument(routes, (await access.catalogs.viewOf(caller)).list()),
    ),
  ];
  return routes;
}
