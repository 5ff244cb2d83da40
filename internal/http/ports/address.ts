import type { ServerConfig } from "../../config/types.js";

export const PORTS_PATH = "/ports";

/** Makes the function that gives a token's URL. `site` is asked only if ports share the daemon's origin. */
export function portUrlOf({ sandboxes }: ServerConfig, site: () => string) {
  const pattern = sandboxes.portUrl ?? `${site()}${PORTS_PATH}/*`;
  return (token: string) => `${pattern.replace(/\*(?!.*\*)/, token)}/`;
}
