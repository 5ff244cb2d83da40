import { GestaltError } from "../../../sdk/errors.js";
import type { RestSurface } from "../../artifacts/index.js";

import type { Surface, SurfaceContext } from "../surface.js";

export function restSurface(_own: RestSurface, _context: SurfaceContext): Surface {
  throw new GestaltError("unimplemented", "surfaces.rest is not supported by this version");
}
