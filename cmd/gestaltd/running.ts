import { isIPv6 } from "node:net";
import type { Deployment } from "../../internal/artifacts/index.js";
import type { Config } from "../../internal/config/index.js";

const STOP_SIGNALS = ["SIGTERM", "SIGINT", "SIGHUP"] as const;

/** The handlers stay, as npm passes on a Ctrl-C that the terminal has already sent here too. */
export function stopSignal(): Promise<undefined> {
  return new Promise((resolve) => {
    for (const signal of STOP_SIGNALS) process.on(signal, () => resolve(undefined));
  });
}

export function withPort(deployment: Deployment, port: number | undefined): Deployment {
  if (port === undefined) return deployment;
  const { config } = deployment;
  const server = { ...config.server, public: { ...config.server.public, port } };
  return { ...deployment, config: { ...config, server } };
}

export function urlOf({ server }: Config, port: number): string {
  const host = ["0.0.0.0", "::", ""].includes(server.public.host)
    ? "localhost"
    : server.public.host;
  return `http://${isIPv6(host) ? `[${host}]` : host}:${port}`;
}
