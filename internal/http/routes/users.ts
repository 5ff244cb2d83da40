import * as shapes from "../../../sdk/client/schemas/admin.js";
import * as auth from "../../../sdk/client/schemas/auth.js";
import { listOf, object, paging } from "../../../sdk/client/schemas/fields.js";
import type { UserAdministration } from "../../identity/administration.js";
import type { PluginRegistry } from "../../plugins/index.js";
import { paged } from "../paging.js";
import { ADMIN_PREFIX, json, type Route, route } from "../route.js";

const admin = { prefix: ADMIN_PREFIX, access: "admin" } as const;
const one = "/users/{subjectId}";

export function userRoutes(users: UserAdministration, plugins: PluginRegistry): Route[] {
  const replies = json(shapes.user);
  return [
    route(
      {
        ...admin,
        method: "GET",
        path: "/users",
        id: "listUsers",
        summary: "List or search users and service accounts",
        query: shapes.userQuery,
        replies: json(listOf(shapes.user)),
      },
      async (input) => paged(input, await users.list(input.query)),
    ),
    route(
      { ...admin, method: "GET", path: one, id: "getUser", summary: "Get a user", replies },
      ({ params }) => users.get(params.subjectId),
    ),
    route(
      {
        ...admin,
        method: "PATCH",
        path: one,
        id: "updateUser",
        summary: "Change a user's role, or disable or enable them",
        body: shapes.userPatch,
        replies,
      },
      ({ caller, params, body }) => users.update(caller, params.subjectId, body),
    ),
    route(
      {
        ...admin,
        method: "DELETE",
        path: one,
        id: "deleteUser",
        summary: "Delete a user, with their logins, tokens and grants",
        replies: json(shapes.userDeletion),
      },
      async ({ caller, params }): Promise<shapes.UserDeletion> => {
        await users.delete(caller, params.subjectId);
        return { status: "deleted" };
      },
    ),
    ...userTokenRoutes(users, plugins),
  ];
}

function userTokenRoutes(users: UserAdministration, plugins: PluginRegistry): Route[] {
  const path = `${one}/tokens` as const;
  return [
    route(
      {
        ...admin,
        method: "POST",
        path,
        id: "createServiceAccountToken",
        summary: "Create a service account's API token, and the account if it is new",
        body: auth.newToken,
        status: 201,
        replies: json(auth.createdToken),
      },
      ({ caller, params, body }) => {
        const field = body.permissions ? "permissions" : "scopes";
        return users.createToken(caller, params.subjectId, body, (permit) =>
          plugins.checkNamed(field, permit),
        );
      },
    ),
    route(
      {
        ...admin,
        method: "GET",
        path,
        id: "listUserTokens",
        summary: "List a user's API tokens, newest first",
        query: object(paging),
        replies: json(listOf(auth.apiToken)),
      },
      async (input) => paged(input, await users.listTokens(input.params.subjectId, input.query)),
    ),
    route(
      {
        ...admin,
        method: "DELETE",
        path: `${path}/{tokenId}`,
        id: "revokeUserToken",
        summary: "Revoke a user's API token",
        replies: json(auth.revocation),
      },
      async ({ caller, params }): Promise<auth.Revocation> => {
        await users.revokeToken(caller, params.subjectId, params.tokenId);
        return { status: "revoked" };
      },
    ),
  ];
}
