import { flag, identifier, listOf, object, oneOf, type Shape, text, time } from "./fields.js";

export const authInfo = object(
  {
    provider: { ...text, description: 'The entry that users log in with, or "none".' },
    displayName: text,
    loginSupported: { ...flag, description: "Whether there is a browser login." },
    features: object(
      {
        agent: flag,
        workflow: flag,
        sandboxes: flag,
        tasks: flag,
        authorization: { ...flag, description: "Whether there are grants, groups and sharing." },
      },
      "agent",
    ),
  },
  "provider",
  "displayName",
  "loginSupported",
  "features",
);
export type AuthInfo = Shape<typeof authInfo>;

export const permission = object(
  {
    plugin: identifier,
    operations: {
      ...listOf(identifier),
      minItems: 1,
      maxItems: 100,
      description: "Without this, every operation of the plugin.",
    },
  },
  "plugin",
);
export type Permission = Shape<typeof permission>;

const permissions = {
  ...listOf(permission),
  minItems: 1,
  maxItems: 100,
  description: "All that the token may call. Without this, whatever its subject may.",
} as const;

export const me = object(
  {
    subjectId: text,
    subjectKind: text,
    displayName: text,
    email: text,
    authSource: { ...text, description: "session, api_token, bearer or none." },
    permissions,
    expiresAt: time,
  },
  "subjectId",
  "subjectKind",
  "authSource",
);
/** The caller, and the credential that they presented. */
export type Me = Shape<typeof me>;

export const visit = object(
  {
    info: authInfo,
    me: { ...me, description: "Absent without a valid credential." },
    admin: {
      ...flag,
      description: "Whether you administer the daemon. Absent if that is unknown.",
    },
    management: { ...flag, description: "This is the management listener, which has no /api/v1." },
    adminUrl: { ...text, description: "The URL or path of /admin, for administrators." },
    consoleUrl: { ...text, description: "The URL or path of the console, if it is mounted." },
  },
  "info",
  "management",
);
/** What a web page needs to know before it shows anything. */
export type Visit = Shape<typeof visit>;

export const newLogin = object(
  {
    state: { ...identifier, description: "Comes back unchanged at the callback port." },
    callbackPort: {
      type: "integer",
      minimum: 1,
      maximum: 65535,
      description: "The browser ends at http://127.0.0.1:<port>/ with state, and code or error.",
    },
  },
  "state",
);
export type NewLogin = Shape<typeof newLogin>;

export const startedLogin = object({ url: text }, "url");
export type StartedLogin = Shape<typeof startedLogin>;

export const loggedOut = object({ status: { const: "ok" } }, "status");
export type LoggedOut = Shape<typeof loggedOut>;

export const newToken = object(
  {
    name: identifier,
    scopes: {
      type: ["string", "array"],
      items: identifier,
      minItems: 1,
      maxItems: 100,
      maxLength: 8192,
      description: "Whole plugins to add to permissions, as a list or separated by spaces.",
    },
    permissions,
    ttl: { ...identifier, description: "Such as 12h or 7d. At most server.apiTokenTtl." },
  },
  "name",
);
export type NewToken = Shape<typeof newToken>;

export const createdToken = object(
  {
    id: text,
    name: text,
    token: { ...text, description: "The secret. It is shown only here." },
    permissions,
    expiresAt: time,
  },
  "id",
  "name",
  "token",
  "expiresAt",
);
export type CreatedToken = Shape<typeof createdToken>;

export const apiToken = object(
  {
    id: text,
    name: text,
    audience: {
      ...oneOf("mcp"),
      description:
        "Marks a grant to an MCP client, which works only on /mcp. The client chose the name.",
    },
    permissions,
    createdAt: time,
    expiresAt: time,
  },
  "id",
  "name",
  "createdAt",
  "expiresAt",
);
export type ApiToken = Shape<typeof apiToken>;

export const revocation = object(
  { status: { const: "revoked" }, count: { type: "integer" } },
  "status",
);
export type Revocation = Shape<typeof revocation>;
