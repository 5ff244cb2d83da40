import { GestaltError } from "../../../sdk/errors.js";
import type { OpenApiSurface } from "../../artifacts/index.js";

import type { Surface, SurfaceContext } from "../surface.js";

export function openApiSurface(_own: OpenApiSurface, _context: SurfaceContext): Surface {
  throw new GestaltError("unimplemented", "surfaces.openapi is not supported by this version");
}
