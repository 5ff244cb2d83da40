import { type MemberName, type MembersApi, membersApi } from "./members.js";
import { path } from "./path.js";
import type { PageQuery } from "./plugins.js";
import type * as shapes from "./schemas/authorization.js";
import type { Member, NewMember, Removal } from "./schemas/members.js";
import type { CallOptions, Page, Transport } from "./transport.js";

type List<Item, Query = PageQuery> = (query?: Query, options?: CallOptions) => Promise<Page<Item>>;

/**
 * Roles, groups and relationships, for administrators.
 *
 * @example
 * await client.admin.authorization.plugins.members.put("notes", { group: "eng", role: "editor" });
 */
export interface AuthorizationApi {
  readonly plugins: {
    /** Those that have a policy. */
    list: List<shapes.GuardedPlugin>;
    /** What the daemon would decide for a subject now, and why. */
    check(
      plugin: string,
      check: shapes.PluginCheck,
      options?: CallOptions,
    ): Promise<shapes.PluginVerdict>;
    members: MembersApi<shapes.NewRoleMember, shapes.RoleMember>;
  };
  readonly admins: {
    list: List<shapes.RoleMember>;
    put(member: shapes.NewRoleMember, options?: CallOptions): Promise<shapes.RoleMember>;
    delete(member: MemberName, options?: CallOptions): Promise<Removal>;
  };
  readonly groups: {
    list: List<shapes.Group>;
    /** Its members and its grants. */
    delete(group: string, options?: CallOptions): Promise<Removal>;
    members: MembersApi<NewMember, Member>;
  };
  provider(options?: CallOptions): Promise<shapes.AuthorizationProviderInfo>;
  readonly models: {
    list: List<shapes.AuthorizationModel>;
    /** With its `source`. */
    get(modelId: string, options?: CallOptions): Promise<shapes.AuthorizationModel>;
  };
  readonly relationships: {
    list: List<shapes.Relationship, shapes.RelationshipQuery>;
    write(changes: shapes.RelationshipChanges, options?: CallOptions): Promise<shapes.Written>;
    check(check: shapes.RelationshipCheck, options?: CallOptions): Promise<shapes.Verdict>;
  };
}

/** `transport` is that of the admin API. */
export function authorizationApi(transport: Transport): AuthorizationApi {
  const { json, page } = transport;
  const list =
    <Item>(name: string): List<Item> =>
    (query, options) =>
      page(`/authorization/${name}`, { ...query }, options);
  const post = <Body>(path: string, body: object, options?: CallOptions) =>
    json<Body>({ method: "POST", path, body }, options);
  const admins = membersApi<shapes.NewRoleMember, shapes.RoleMember>(
    transport,
    () => "/authorization/admins/members",
  );
  return {
    plugins: {
      list: list("plugins"),
      check: async (name, body, options) =>
        post(path`/authorization/plugins/${name}/check`, body, options),
      members: membersApi(transport, (name) => path`/authorization/plugins/${name}/members`),
    },
    admins: {
      list: (query, options) => admins.list("", query, options),
      put: (member, options) => admins.put("", member, options),
      delete: (member, options) => admins.delete("", member, options),
    },
    groups: {
      list: list("groups"),
      delete: async (name, options) =>
        json({ method: "DELETE", path: path`/authorization/groups/${name}` }, options),
      members: membersApi(transport, (name) => path`/authorization/groups/${name}/members`),
    },
    provider: (options) => json({ method: "GET", path: "/authorization/provider" }, options),
    models: {
      list: list("models"),
      get: async (id, options) =>
        json({ method: "GET", path: path`/authorization/models/${id}` }, options),
    },
    relationships: {
      list: list("relationships"),
      write: (body, options) => post("/authorization/relationships", body, options),
      check: (body, options) => post("/authorization/relationships/check", body, options),
    },
  };
}
