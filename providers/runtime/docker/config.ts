import { createSecureContext } from "node:tls";
import type { DockerOptions } from "dockerode";
import { isLoopback } from "gestaltd/sdk";
import { invalid } from "../containers/errors.js";

/** Mirrors config.schema.json. */
export interface Config {
  readonly host?: string;
  readonly tls?: { readonly ca?: string; readonly cert?: string; readonly key?: string };
  readonly image?: string;
  readonly allowedImages?: readonly string[];
  readonly pull?: "missing" | "always" | "never";
  readonly memoryBytes?: number;
  readonly maxProcesses?: number;
  readonly cpus?: number;
  readonly diskBytes?: number;
  readonly ociRuntime?: string;
  readonly sharedAs?: string;
}

const DEFAULTS = {
  host: "unix:///var/run/docker.sock",
  image: "docker.io/library/node:22-bookworm",
  pull: "missing",
  memoryBytes: 2 * 1024 ** 3,
  maxProcesses: 512,
} as const satisfies Config;

export type Settings = Config & Required<Pick<Config, keyof typeof DEFAULTS>>;

export const withDefaults = (config: Config): Settings => ({ ...DEFAULTS, ...config });

/** Sets every field that dockerode would otherwise take from `DOCKER_HOST` and its kin. */
export function connectionOf({ host, tls }: Settings): DockerOptions {
  const { ca, cert, key } = tls ?? {};
  if (host.startsWith("unix:///")) {
    if (tls) throw invalid("tls is only for a tcp:// host");
    return { host: undefined, socketPath: host.slice("unix://".length), protocol: "http" };
  }
  const url = URL.canParse(host) ? new URL(host) : undefined;
  if (!url?.hostname || host !== `tcp://${url.host}`) {
    throw invalid("host must be like unix:///var/run/docker.sock or tcp://docker.example:2376");
  }
  if (!tls && !isLoopback(url)) {
    throw invalid("a tcp:// host needs tls unless it is loopback, as commands carry secrets");
  }
  if (!cert !== !key) throw invalid("tls needs both cert and key, or neither");
  if (ca && !ca.includes("-----BEGIN ")) throw invalid("tls.ca must be PEM text, and not a path");
  try {
    if (tls) createSecureContext(tls);
  } catch {
    throw invalid("tls.cert and tls.key must be a matching pair, as PEM text and not as paths");
  }
  const protocol = tls ? "https" : "http";
  const port = url.port || (tls ? 2376 : 2375);
  return { host: `${protocol}://${url.hostname}`, port, protocol, ca, cert, key };
}
