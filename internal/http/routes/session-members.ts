import { listOf, object, paging } from "../../../sdk/client/schemas/fields.js";
import * as shapes from "../../../sdk/client/schemas/members.js";
import type { Agents } from "../../agents/index.js";
import { pageOf } from "../../store/paging.js";
import { paged } from "../paging.js";
import { json, type Route, route } from "../route.js";

/** A narrowed token does not decide who else sees what it made. */
const access = "subject";

export function sessionMemberRoutes({ members }: Agents): Route[] {
  const path = "/agent/sessions/{sessionId}/members";
  return [
    route(
      {
        method: "GET",
        path,
        id: "listSessionMembers",
        access,
        summary: "List whom a session is shared with",
        query: object(paging),
        replies: json(listOf(shapes.sharedMember)),
      },
      async (input) =>
        paged(input, pageOf(await members.list(input.caller, input.params.sessionId), input.query)),
    ),
    route(
      {
        method: "PUT",
        path,
        id: "putSessionMember",
        access,
        summary: "Share a session, or change a member's role",
        body: shapes.newSharedMember,
        replies: json(shapes.sharedMember),
      },
      ({ caller, params, body }) => members.put(caller, params.sessionId, body),
    ),
    route(
      {
        method: "DELETE",
        path: `${path}/{member}`,
        id: "deleteSessionMember",
        access,
        summary: "Stop sharing a session with a subject or with group:<name>",
        replies: json(shapes.removal),
      },
      async ({ caller, params }): Promise<shapes.Removal> => {
        await members.remove(caller, params.sessionId, params.member);
        return { status: "deleted" };
      },
    ),
  ];
}
