import { CONNECTIONS } from "./route-fixtures/connections.js";
import type { Cast, RouteFixture } from "./route-fixtures/fixture.js";
import { MCP } from "./route-fixtures/mcp.js";
import { OAUTH } from "./route-fixtures/oauth.js";
import { REPOS } from "./route-fixtures/repos.js";
import { RUNTIMES } from "./route-fixtures/runtimes.js";
import { SANDBOXES } from "./route-fixtures/sandboxes.js";
import { TASKS } from "./route-fixtures/tasks.js";
import { WORKFLOWS } from "./route-fixtures/workflows.js";
import { pendingInteraction, runTurn, startTurn } from "./turns.js";

const MESSAGES = [{ role: "user", text: "hi" }];
const anyone: RouteFixture = { for: "anyone" };
const everySubject: RouteFixture = { for: "subjects", narrowed: 200 };
const admins = (call?: RouteFixture["call"]): RouteFixture => ({ for: "administrators", call });
const owners = (call: RouteFixture["call"]): RouteFixture => ({ for: "owner", call });

const newSession = async ({ owner }: Cast) => (await owner.client.agent.sessions.create()).id;
const newToken = async ({ owner }: Cast) => (await owner.client.tokens.create({ name: "t" })).id;

const ofSession = (body?: object) =>
  owners(async (cast) => ({ params: { sessionId: await newSession(cast) }, body }));
const ofTurn = (body?: object) =>
  owners(async ({ owner }) => ({ params: { turnId: (await runTurn(owner, "hi")).turn.id }, body }));
const ofUser = (body?: object) =>
  admins(({ owner }) => ({ params: { subjectId: owner.id }, body }));

const IDENTITY: Record<string, RouteFixture> = {
  getAuthInfo: anyone,
  getVisit: anyone,
  getAdminVisit: anyone,
  logIn: anyone,
  startLogin: { ...anyone, call: () => ({ body: { state: "s" } }) },
  // Only a login's own state succeeds. Whoever brings another gets the same answer.
  completeLogin: { ...anyone, status: 401, call: () => ({ query: { state: "unknown" } }) },
  getMe: everySubject,
  logOut: everySubject,
  createToken: { for: "subjects", call: () => ({ body: { name: "wide" } }) },
  listTokens: { ...everySubject, call: async (cast) => ({ private: await newToken(cast) }) },
  revokeToken: owners(async (cast) => ({ params: { tokenId: await newToken(cast) } })),
  revokeAllTokens: everySubject,
  // Whoever may is told that it takes a WebSocket.
  connectRelay: {
    for: "subjects",
    status: 400,
    call: () => ({ query: { machine: "laptop", instance: "0".repeat(32) } }),
  },
};

const LIST_NOTES = () => ({ params: { plugin: "notes", operation: "list" } });
const PLUGINS: Record<string, RouteFixture> = {
  getOpenApi: everySubject,
  listPlugins: everySubject,
  listOperations: { ...everySubject, call: () => ({ params: { plugin: "notes" } }) },
  invokeReadOnly: { for: "subjects", call: LIST_NOTES },
  invoke: { for: "subjects", call: LIST_NOTES },
};

const AGENTS: Record<string, RouteFixture> = {
  listAgentProviders: everySubject,
  createSession: { for: "subjects", narrowed: 201 },
  listSessions: { ...everySubject, call: async (cast) => ({ private: await newSession(cast) }) },
  getSession: ofSession(),
  updateSession: ofSession({ state: "archived" }),
  getTranscript: ofSession(),
  createTurn: ofSession({ messages: MESSAGES }),
  listTurns: ofSession(),
  getTurn: ofTurn(),
  cancelTurn: ofTurn({}),
  listTurnEvents: ofTurn(),
  streamTurnEvents: ofTurn(),
  listInteractions: ofTurn(),
  resolveInteraction: owners(async ({ owner }) => {
    const toolRefs = [{ plugin: "notes", operation: "add" }];
    const { id: turnId } = await startTurn(owner, 'call notes.add {"text":"a"}', { toolRefs });
    const { id: interactionId } = await pendingInteraction(owner, turnId);
    return { params: { turnId, interactionId }, body: { resolution: { approved: true } } };
  }),
  listSessionMembers: { ...ofSession(), narrowed: 403 },
  putSessionMember: { ...ofSession({ subjectId: "user:friend", role: "viewer" }), narrowed: 403 },
  deleteSessionMember: {
    ...owners(async (cast) => {
      const sessionId = await newSession(cast);
      const member = { subjectId: "user:friend", role: "viewer" } as const;
      await cast.owner.client.agent.sessions.members.put(sessionId, member);
      return { params: { sessionId, member: member.subjectId } };
    }),
    narrowed: 403,
  },
};

const ADMINISTRATION: Record<string, RouteFixture> = {
  getHealth: anyone,
  getReadiness: anyone,
  getMetrics: { for: "subjects" },
  listUsers: admins(),
  getUser: ofUser(),
  updateUser: ofUser({ role: "admin" }),
  deleteUser: ofUser(),
  createServiceAccountToken: admins(() => ({
    params: { subjectId: "service_account:ci" },
    body: { name: "t" },
  })),
  listUserTokens: ofUser(),
  revokeUserToken: admins(async (cast) => ({
    params: { subjectId: cast.owner.id, tokenId: await newToken(cast) },
  })),
  listProviders: admins(),
  getProvider: admins(() => ({ params: { kind: "plugin", name: "notes" } })),
  getSettings: admins(),
  getMetricHistory: admins(),
  searchAuditLog: admins(),
};

const GUARDED = { plugin: "guarded" };
const FRIEND = { subjectId: "user:friend" };
const grants = ({ admin }: Cast) => admin.client.admin.authorization;
const inGroup = async (cast: Cast) => {
  await grants(cast).groups.members.put("team", { subjectId: cast.owner.id });
  return { params: { group: "team", member: cast.owner.id } };
};
const joining = ({ owner }: Cast) => ({
  subject: owner.id,
  relation: "member",
  resource: "group:a",
});

const AUTHORIZATION: Record<string, RouteFixture> = {
  listGuardedPlugins: admins(),
  checkPluginAccess: admins(({ owner }) => ({ params: GUARDED, body: { subjectId: owner.id } })),
  listPluginMembers: admins(() => ({ params: GUARDED })),
  putPluginMember: admins(({ owner }) => ({
    params: GUARDED,
    body: { subjectId: owner.id, role: "editor" },
  })),
  deletePluginMember: admins(async (cast) => {
    await grants(cast).plugins.members.put(GUARDED.plugin, { ...FRIEND, role: "editor" });
    return { params: { ...GUARDED, member: FRIEND.subjectId } };
  }),
  listAdminMembers: admins(),
  putAdminMember: admins(({ owner }) => ({ body: { subjectId: owner.id, role: "admin" } })),
  deleteAdminMember: admins(async (cast) => {
    await grants(cast).admins.put({ ...FRIEND, role: "admin" });
    return { params: { member: FRIEND.subjectId } };
  }),
  listGroups: admins(),
  deleteGroup: admins(inGroup),
  listGroupMembers: admins(inGroup),
  putGroupMember: admins(() => ({ params: { group: "team" }, body: FRIEND })),
  deleteGroupMember: admins(inGroup),
  getAuthorizationProvider: admins(),
  listAuthorizationModels: admins(),
  getAuthorizationModel: admins(async (cast) => ({
    params: { modelId: (await grants(cast).provider()).modelId },
  })),
  listRelationships: admins(),
  writeRelationships: admins((cast) => ({ body: { writes: [joining(cast)] } })),
  checkRelationship: admins((cast) => ({ body: joining(cast) })),
};

/** A fixture for every route, by its id. A new route fails route-rules.test.ts until it has one. */
export const ROUTE_FIXTURES: Readonly<Record<string, RouteFixture>> = {
  ...{ ...IDENTITY, ...OAUTH, ...PLUGINS, ...CONNECTIONS, ...MCP, ...AGENTS },
  ...{ ...TASKS, ...REPOS, ...SANDBOXES, ...RUNTIMES, ...ADMINISTRATION, ...AUTHORIZATION },
  ...WORKFLOWS,
};
