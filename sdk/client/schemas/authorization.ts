import {
  anyJson,
  flag,
  identifier,
  jsonObject,
  listOf,
  object,
  oneOf,
  paging,
  type Shape,
  text,
  time,
} from "./fields.js";
import { memberFields, memberSelector } from "./members.js";

const name = (description: string) =>
  ({ type: "string", minLength: 1, maxLength: 640, description }) as const;
const subject = name("One subject, as user:ada, or a group's members, as group:eng#member.");
const resource = name("Such as plugin_role:notes/editor.");

/** The provider's cursors are longer than the daemon's own. */
export const storedPaging = { ...paging, cursor: { ...paging.cursor, maxLength: 4096 } } as const;

export const guardedPlugin = object(
  {
    name: text,
    authorizationPolicy: text,
    default: oneOf("allow", "deny"),
    roles: { ...listOf(text), description: "Those that its policy or its operations name." },
    operations: { ...listOf(text), description: "Their ids, once the plugin has listed them." },
  },
  "name",
  "authorizationPolicy",
  "default",
  "roles",
);
export type GuardedPlugin = Shape<typeof guardedPlugin>;

export const roleMember = object(
  {
    plugin: { ...text, description: "Left out for an administrator." },
    role: text,
    source: oneOf("static", "dynamic"),
    effective: { ...flag, description: "False for a grant that a static member overrides." },
    mutable: flag,
    selectorKind: oneOf("subject_id", "email", "group"),
    selectorValue: text,
    ...memberFields,
  },
  "role",
  "source",
  "effective",
  "mutable",
  "selectorKind",
  "selectorValue",
);
export type RoleMember = Shape<typeof roleMember>;

export const newRoleMember = object(
  { ...memberSelector, role: { type: "string", minLength: 1, maxLength: 64 } },
  "role",
);
export type NewRoleMember = Shape<typeof newRoleMember>;

export const group = object(
  { name: text, memberCount: { type: "integer" } },
  "name",
  "memberCount",
);
export type Group = Shape<typeof group>;

export const authorizationProvider = object(
  {
    name: text,
    capabilities: listOf(text),
    groups: { ...flag, description: "Whether it can store groups, and explain its answers." },
    modelId: { ...text, description: "The model that this daemon decides by." },
    activeModelId: text,
  },
  "name",
  "capabilities",
  "groups",
  "modelId",
);
export type AuthorizationProviderInfo = Shape<typeof authorizationProvider>;

export const authorizationModel = object(
  {
    id: text,
    version: text,
    createdAt: time,
    source: { ...anyJson, description: "Text in the OpenFGA language, or a plain model." },
  },
  "id",
  "version",
);
export type AuthorizationModel = Shape<typeof authorizationModel>;

export const relationship = object(
  { subject, relation: identifier, resource, properties: jsonObject },
  "subject",
  "relation",
  "resource",
);
export type Relationship = Shape<typeof relationship>;

export const relationshipQuery = object({
  subject: name("A subject, or only its type."),
  relation: identifier,
  resource: name("A resource, or only its type."),
  ...storedPaging,
});
export type RelationshipQuery = Shape<typeof relationshipQuery>;

const changes = { ...listOf(relationship), maxItems: 1000 } as const;
export const relationshipChanges = object({ writes: changes, deletes: changes });
export type RelationshipChanges = Shape<typeof relationshipChanges>;

export const written = object({ status: oneOf("written") }, "status");
export type Written = Shape<typeof written>;

export const relationshipCheck = object(
  { subject, relation: identifier, resource },
  "subject",
  "relation",
  "resource",
);
export type RelationshipCheck = Shape<typeof relationshipCheck>;

const because = {
  ...listOf(relationship),
  description: "What allows it, from the resource to the subject, if the provider can say.",
} as const;

export const verdict = object({ allowed: flag, relationships: because }, "allowed");
export type Verdict = Shape<typeof verdict>;

export const pluginCheck = object(
  { subjectId: identifier, operation: { ...identifier, description: "Without it, the plugin." } },
  "subjectId",
);
export type PluginCheck = Shape<typeof pluginCheck>;

export const pluginVerdict = object(
  {
    allowed: flag,
    reason: text,
    roles: listOf(text),
    source: { ...oneOf("static", "dynamic", "default"), description: "Where the roles are from." },
    relationships: because,
  },
  "allowed",
  "reason",
  "roles",
  "source",
);
export type PluginVerdict = Shape<typeof pluginVerdict>;
