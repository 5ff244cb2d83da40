import { isIPv6 } from "node:net";
import type { Deployment } from "../../internal/artifacts/index.js";
import { isJsonObject, type JsonValue } from "../../sdk/json.js";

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
  const redacted = withField(deployment.redacted, ["server", "public", "port"], port);
  return { ...deployment, config: { ...config, server }, redacted };
}

function withField(
  json: JsonValue | undefined,
  [key, ...rest]: string[],
  value: JsonValue,
): JsonValue {
  if (key === undefined) return value;
  const fields = isJsonObject(json) ? json : {};
  return { ...fields, [key]: withField(fields[key], rest, value) };
}

export function urlOf(listener: { readonly host: string }, port: number): string {
  const host = ["0.0.0.0", "::", ""].includes(listener.host) ? "localhost" : listener.host;
  return `http://${isIPv6(host) ? `[${host}]` : host}:${port}`;
}
