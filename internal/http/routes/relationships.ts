import * as shapes from "../../../sdk/client/schemas/authorization.js";
import { listOf, object } from "../../../sdk/client/schemas/fields.js";
import type { Access } from "../../access/index.js";
import { paged } from "../paging.js";
import { ADMIN_PREFIX, json, type Route, route } from "../route.js";

const admin = { prefix: ADMIN_PREFIX, access: "admin" } as const;

export function relationshipRoutes({ relationships }: Access): Route[] {
  const path = "/authorization/relationships";
  return [
    route(
      {
        ...admin,
        method: "GET",
        path: "/authorization/provider",
        id: "getAuthorizationProvider",
        summary: "Describe the authorization provider",
        replies: json(shapes.authorizationProvider),
      },
      () => relationships.provider(),
    ),
    route(
      {
        ...admin,
        method: "GET",
        path: "/authorization/models",
        id: "listAuthorizationModels",
        summary: "List the stored models",
        query: object(shapes.storedPaging),
        replies: json(listOf(shapes.authorizationModel)),
      },
      async (input) => paged(input, await relationships.models(input.query)),
    ),
    route(
      {
        ...admin,
        method: "GET",
        path: "/authorization/models/{modelId}",
        id: "getAuthorizationModel",
        summary: "Get a model, with its source",
        replies: json(shapes.authorizationModel),
      },
      ({ params }) => relationships.model(params.modelId),
    ),
    route(
      {
        ...admin,
        method: "GET",
        path,
        id: "listRelationships",
        summary: "List the stored relationships",
        query: shapes.relationshipQuery,
        replies: json(listOf(shapes.relationship)),
      },
      async (input) => paged(input, await relationships.read(input.query)),
    ),
    route(
      {
        ...admin,
        method: "POST",
        path,
        id: "writeRelationships",
        summary: "Write and delete relationships, all or none",
        body: shapes.relationshipChanges,
        replies: json(shapes.written),
      },
      async ({ caller, body }): Promise<shapes.Written> => {
        await relationships.write(caller, body);
        return { status: "written" };
      },
    ),
    route(
      {
        ...admin,
        method: "POST",
        path: `${path}/check`,
        id: "checkRelationship",
        summary: "Tell whether a subject has a relation to a resource, and why",
        body: shapes.relationshipCheck,
        replies: json(shapes.verdict),
      },
      ({ body }) => relationships.check(body),
    ),
  ];
}
