import type { Spawn } from "../host/index.js";
import { graphQlSurface } from "./graphql/index.js";
import { mcpSurface } from "./mcp/index.js";
import { openApiSurface } from "./openapi/index.js";
import { restSurface } from "./rest/index.js";
import type { Surface, SurfaceContext } from "./surface.js";

/** The surfaces that a spec declares. Where two have an operation of one id, the earlier wins. */
export function surfacesOf(context: SurfaceContext, spawn: Spawn): Surface[] {
  const { rest, openapi, graphql, mcp } = context.spec.surfaces;
  return [
    rest && restSurface(rest, context),
    openapi && openApiSurface(openapi, context),
    graphql && graphQlSurface(graphql, context),
    mcp && mcpSurface(mcp, context, spawn),
  ].filter((surface) => surface !== undefined);
}
