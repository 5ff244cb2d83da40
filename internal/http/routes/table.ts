import { jsonObject } from "../../../sdk/client/schemas/fields.js";
import type { EventStreams } from "../event-stream.js";
import type { Gate } from "../gate.js";
import { openApiDocument } from "../openapi.js";
import { json, type Route, route } from "../route.js";
import { agentRoutes } from "./agents.js";
import { authRoutes } from "./auth.js";
import { authorizationRoutes } from "./authorization.js";
import { connectionRoutes } from "./connections.js";
import { inspectionRoutes } from "./inspection.js";
import { invokeRoutes } from "./invoke.js";
import { managementRoutes } from "./management.js";
import { mcpRoutes } from "./mcp.js";
import { metricHistoryRoute } from "./metric-history.js";
import { oauthRoutes } from "./oauth.js";
import { pluginRoutes } from "./plugins.js";
import { relationshipRoutes } from "./relationships.js";
import { relayRoute } from "./relay.js";
import { repoRoutes } from "./repos.js";
import { runtimeRoutes } from "./runtimes.js";
import { sandboxRoutes } from "./sandboxes.js";
import type { Services } from "./services.js";
import { sessionMemberRoutes } from "./session-members.js";
import { taskRoutes } from "./tasks.js";
import { tokenRoutes } from "./tokens.js";
import { userRoutes } from "./users.js";
import { type Ports, visitRoutes } from "./visit.js";
import { webhookRoutes } from "./webhooks.js";
import { workflowRoutes } from "./workflows.js";

/** Every route of the daemon. */
export function routeTable(
  services: Services,
  streams: EventStreams,
  gate: Gate,
  ports: Ports = () => undefined,
): Route[] {
  const { config, telemetry, identity, access, broker, agents, workflows, troubles } = services;
  const routes: Route[] = [
    ...authRoutes(services),
    ...visitRoutes(services, ports),
    ...tokenRoutes(identity.tokens, access.catalogs),
    ...oauthRoutes(services),
    ...pluginRoutes(services),
    ...connectionRoutes(services),
    ...webhookRoutes(services),
    ...mcpRoutes(services),
    ...invokeRoutes(broker),
    ...agentRoutes(agents, streams),
    ...sessionMemberRoutes(agents),
    ...sandboxRoutes(services, streams),
    relayRoute(services.relays, gate),
    ...taskRoutes(services, streams),
    ...workflowRoutes(workflows),
    ...repoRoutes(services),
    ...runtimeRoutes(services),
    ...authorizationRoutes(access),
    ...relationshipRoutes(access),
    ...userRoutes(services.users, services.plugins),
    ...inspectionRoutes(services.inspection),
    metricHistoryRoute(services.telemetry),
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
