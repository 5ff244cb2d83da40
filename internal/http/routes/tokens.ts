import * as shapes from "../../../sdk/client/schemas/auth.js";
import { listOf, object, paging } from "../../../sdk/client/schemas/fields.js";
import type { Catalogs } from "../../access/index.js";
import type { ApiTokens } from "../../identity/api-tokens.js";
import { paged } from "../paging.js";
import { json, type Route, route } from "../route.js";

/** A narrowed token makes only tokens within its permissions, and manages only those and itself. */
const access = "subject-or-narrowed";

export function tokenRoutes(tokens: ApiTokens, catalogs: Catalogs): Route[] {
  const path = "/tokens";
  return [
    route(
      {
        method: "POST",
        path,
        id: "createToken",
        access,
        summary: "Create an API token",
        body: shapes.newToken,
        status: 201,
        replies: json(shapes.createdToken),
      },
      async ({ caller, body }) => {
        const view = await catalogs.viewOf(caller);
        const field = body.permissions ? "permissions" : "scopes";
        return tokens.create(caller, body, (permit) => view.checkNamed(field, permit));
      },
    ),
    route(
      {
        method: "GET",
        path,
        id: "listTokens",
        access,
        summary: "List your API tokens and your grants to MCP clients, newest first",
        query: object(paging),
        replies: json(listOf(shapes.apiToken)),
      },
      async (input) => paged(input, await tokens.list(input.caller, input.query)),
    ),
    route(
      {
        method: "DELETE",
        path: `${path}/{tokenId}`,
        id: "revokeToken",
        access,
        summary: "Revoke an API token or a grant",
        replies: json(shapes.revocation),
      },
      async ({ caller, params }): Promise<shapes.Revocation> => {
        await tokens.revoke(caller, params.tokenId);
        return { status: "revoked" };
      },
    ),
    route(
      {
        method: "DELETE",
        path,
        id: "revokeAllTokens",
        access,
        summary: "Revoke all your API tokens and grants",
        // A filter that was ignored would revoke more than was meant.
        query: object({}),
        replies: json(shapes.revocation),
      },
      async ({ caller }): Promise<shapes.Revocation> => ({
        status: "revoked",
        count: await tokens.revokeAll(caller),
      }),
    ),
  ];
}
