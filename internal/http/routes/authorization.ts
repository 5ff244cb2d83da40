import * as shapes from "../../../sdk/client/schemas/authorization.js";
import { listOf, object, paging } from "../../../sdk/client/schemas/fields.js";
import { member, newMember, type Removal, removal } from "../../../sdk/client/schemas/members.js";
import type { Access, Roles } from "../../access/index.js";
import { pageOf } from "../../store/paging.js";
import { paged } from "../paging.js";
import { ADMIN_PREFIX, json, type Request, type Route, route } from "../route.js";

const admin = { prefix: ADMIN_PREFIX, access: "admin" } as const;
const query = object(paging);
const DELETED: Removal = { status: "deleted" };

export function authorizationRoutes(access: Access): Route[] {
  return [
    ...pluginRoutes(access),
    ...roleRoutes("plugins/{plugin}", "Plugin", "a plugin's policy", ({ params }) =>
      access.plugins.roles(params.plugin ?? ""),
    ),
    ...roleRoutes("admins", "Admin", "the admin policy", access.administrators),
    ...groupRoutes(access),
  ];
}

function pluginRoutes({ plugins }: Access): Route[] {
  return [
    route(
      {
        ...admin,
        method: "GET",
        path: "/authorization/plugins",
        id: "listGuardedPlugins",
        summary: "List the plugins that have a policy",
        query,
        replies: json(listOf(shapes.guardedPlugin)),
      },
      (input) => paged(input, pageOf(plugins.list(), input.query)),
    ),
    route(
      {
        ...admin,
        method: "POST",
        path: "/authorization/plugins/{plugin}/check",
        id: "checkPluginAccess",
        summary: "Tell whether a subject may use a plugin or an operation, and why",
        body: shapes.pluginCheck,
        replies: json(shapes.pluginVerdict),
      },
      ({ params, body }) => plugins.check(params.plugin, body),
    ),
  ];
}

function roleRoutes(
  owner: string,
  noun: string,
  policy: string,
  rolesOf: (request: Request) => Roles,
): Route[] {
  const path = `/authorization/${owner}/members`;
  return [
    route(
      {
        ...admin,
        method: "GET",
        path,
        id: `list${noun}Members`,
        summary: `List the static and dynamic members of ${policy}`,
        query,
        replies: json(listOf(shapes.roleMember)),
      },
      async (input) => paged(input, await rolesOf(input.request).list(input.query)),
    ),
    route(
      {
        ...admin,
        method: "PUT",
        path,
        id: `put${noun}Member`,
        summary: `Grant a role under ${policy}`,
        body: shapes.newRoleMember,
        replies: json(shapes.roleMember),
      },
      ({ caller, request, body }) => rolesOf(request).put(caller, body),
    ),
    route(
      {
        ...admin,
        method: "DELETE",
        path: `${path}/{member}`,
        id: `delete${noun}Member`,
        summary: `Delete the grant of a subject, or of group:<name>, under ${policy}`,
        replies: json(removal),
      },
      async ({ caller, request }) => {
        await rolesOf(request).remove(caller, request.params.member ?? "");
        return DELETED;
      },
    ),
  ];
}

function groupRoutes({ groups }: Access): Route[] {
  const path = "/authorization/groups/{group}/members";
  return [
    route(
      {
        ...admin,
        method: "GET",
        path: "/authorization/groups",
        id: "listGroups",
        summary: "List the stored groups",
        query,
        replies: json(listOf(shapes.group)),
      },
      async (input) => paged(input, await groups.list(input.query)),
    ),
    route(
      {
        ...admin,
        method: "DELETE",
        path: "/authorization/groups/{group}",
        id: "deleteGroup",
        summary: "Delete a group's members and grants",
        replies: json(removal),
      },
      async ({ caller, params }) => {
        await groups.delete(caller, params.group);
        return DELETED;
      },
    ),
    route(
      {
        ...admin,
        method: "GET",
        path,
        id: "listGroupMembers",
        summary: "List a group's stored members",
        query: object(shapes.storedPaging),
        replies: json(listOf(member)),
      },
      async (input) => paged(input, await groups.members(input.params.group, input.query)),
    ),
    route(
      {
        ...admin,
        method: "PUT",
        path,
        id: "putGroupMember",
        summary: "Add a subject or another group to a group",
        body: newMember,
        replies: json(member),
      },
      ({ caller, params, body }) => groups.put(caller, params.group, body),
    ),
    route(
      {
        ...admin,
        method: "DELETE",
        path: `${path}/{member}`,
        id: "deleteGroupMember",
        summary: "Take a subject, or group:<name>, out of a group",
        replies: json(removal),
      },
      async ({ caller, params }) => {
        await groups.remove(caller, params.group, params.member);
        return DELETED;
      },
    ),
  ];
}
