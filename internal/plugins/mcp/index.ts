import { GestaltError } from "../../../sdk/errors.js";
import type { McpSurface } from "../../artifacts/index.js";
import type { Spawn } from "../../host/index.js";
import type { Surface, SurfaceContext } from "../surface.js";

export function mcpSurface(_own: McpSurface, _context: SurfaceContext, _spawn: Spawn): Surface {
  throw new GestaltError("unimplemented", "surfaces.mcp is not supported by this version");
}
