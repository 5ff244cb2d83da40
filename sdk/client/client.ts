import type { JsonObject } from "../json.js";
import { type AdminApi, adminApi } from "./admin.js";
import { type AgentApi, agentApi } from "./agent.js";
import { type AuthApi, authApi, type TokensApi, tokensApi } from "./auth.js";
import { type AuthorizationApi, authorizationApi } from "./authorization.js";
import { type ConnectionsApi, connectionsApi } from "./connections.js";
import { type PluginsApi, pluginsApi } from "./plugins.js";
import { type ReposApi, reposApi } from "./repos.js";
import { type SandboxesApi, sandboxesApi } from "./sandboxes.js";
import { type TasksApi, tasksApi } from "./tasks.js";
import { type CallOptions, type ClientOptions, createTransport } from "./transport.js";
import { type WorkflowsApi, workflowsApi } from "./workflows.js";

/**
 * The daemon's HTTP API. Every failure is a GestaltError. Only event streams retry, so a
 * write is never sent twice.
 *
 * @example
 * const names = async (client: Client) => (await client.plugins.list()).items.map((p) => p.name);
 */
export interface Client {
  /** The daemon's URL in normal form, by which two clients can be told to reach the same one. */
  readonly url: string;
  readonly auth: AuthApi;
  readonly tokens: TokensApi;
  readonly plugins: PluginsApi;
  readonly connections: ConnectionsApi;
  readonly agent: AgentApi;
  readonly sandboxes: SandboxesApi;
  readonly tasks: TasksApi;
  readonly repos: ReposApi;
  readonly workflows: WorkflowsApi;
  /** The OpenAPI document, with the plugin operations that the caller may use. */
  openApi(options?: CallOptions): Promise<JsonObject>;
  /** If the daemon has a management listener, this needs a client with that listener's URL. */
  readonly admin: AdminApi & { readonly authorization: AuthorizationApi };
}

/**
 * A client for one daemon. It needs only `fetch` and web streams, so it also runs in a browser.
 *
 * @example
 * const { agent } = createClient({ url: "http://localhost:8080" });
 * const session = await agent.sessions.create();
 * const turn = await agent.turns.create(session.id, { messages: [{ role: "user", text: "Hi" }] });
 * for await (const event of agent.turns.stream(turn.id)) {
 *   if (event.type === "assistant.delta") console.log(event.data.text);
 * }
 */
export function createClient(options: ClientOptions): Client {
  const transport = createTransport(options);
  const admin = createTransport({ ...options, url: `${transport.server}/admin` });
  return {
    url: transport.server,
    auth: authApi(transport),
    tokens: tokensApi(transport),
    plugins: pluginsApi(transport),
    connections: connectionsApi(transport),
    agent: agentApi(transport),
    sandboxes: sandboxesApi(transport),
    tasks: tasksApi(transport),
    repos: reposApi(transport),
    workflows: workflowsApi(transport),
    openApi: (options) => transport.json({ method: "GET", path: "/openapi.json" }, options),
    admin: { ...adminApi(admin), authorization: authorizationApi(admin) },
  };
}
