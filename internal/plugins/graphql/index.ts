import { GestaltError } from "../../../sdk/errors.js";
import type { GraphQlSurface } from "../../artifacts/index.js";

import type { Surface, SurfaceContext } from "../surface.js";

export function graphQlSurface(_own: GraphQlSurface, _context: SurfaceContext): Surface {
  throw new GestaltError("unimplemented", "surfaces.graphql is not supported by this version");
}
