import type { ServerConfig } from "../../config/types.js";

export const PORTS_PATH = "/ports";

const UNDER_PATH = /^\/ports\/([^/?]*)(.*)$/s;

/** Where a request for a sandbox's port is going. Nothing has been checked yet. */
export interface PortAddress {
  readonly token: string;
  /** The path and query, as the sandbox is to see them. */
  readonly target: string;
  /** The origin that the browser used. */
  readonly origin: string;
  /** What comes before `target` in the browser's path. */
  readonly prefix: string;
  /** The origin is the daemon's too, so the sandbox may have no say over it. */
  readonly shared: boolean;
}

type PortsConfig = Pick<ServerConfig, "baseUrl" | "public"> & {
  readonly sandboxes: Pick<ServerConfig["sandboxes"], "portUrl">;
};

/** Makes the function that gives a token's URL. `site` is asked only if ports share the daemon's origin. */
export function portUrlOf({ sandboxes: { portUrl } }: PortsConfig, site: () => string) {
  if (portUrl) return (token: string) => `${portUrl.replace("*", token)}/`;
  const base = site() + PORTS_PATH;
  return (token: string) => `${base}/${token}/`;
}

/** Makes the function that tells the requests for ports from those for the daemon. */
export function portLocator(
  config: PortsConfig,
): (url: string, host?: string) => PortAddress | undefined {
  const base = config.baseUrl === undefined ? undefined : new URL(config.baseUrl);
  const { portUrl } = config.sandboxes;
  if (portUrl === undefined) {
    const root = (base?.pathname.replace(/\/$/, "") ?? "") + PORTS_PATH;
    return (url, host) => {
      if (!url.startsWith(PORTS_PATH)) return undefined;
      const [, token, target = ""] = UNDER_PATH.exec(url) ?? [];
      if (token === undefined) return undefined;
      const origin = base?.origin ?? `http://${host}`;
      return { token, target, origin, prefix: `${root}/${token}`, shared: true };
    };
  }
  const suffix = nameOf(portUrl.slice(portUrl.indexOf("*") + 1));
  const daemons = [base?.hostname, config.public.host.toLowerCase()];
  return (target, host = "") => {
    const name = nameOf(host);
    if (!name.endsWith(suffix) || daemons.includes(name)) return undefined;
    const token = name.slice(0, -suffix.length);
    return { token, target, origin: portUrl.replace("*", () => token), prefix: "", shared: false };
  };
}

const nameOf = (host: string) => host.toLowerCase().replace(/\.?(:\d*)?$/, "");
