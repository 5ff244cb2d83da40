import {
  addressOf,
  DEFAULT_TIMEOUT_SECONDS,
  headerValueOf,
  invalid,
  type Service,
} from "../remote.js";

/** Mirrors config.schema.json. */
export interface Config {
  readonly siteUrl?: string;
  readonly projectId: string;
  readonly environment: string;
  readonly path?: string;
  readonly clientId?: string;
  readonly clientSecret?: string;
  readonly token?: string;
  readonly timeoutSeconds?: number;
}

export type Settings = ReturnType<typeof settingsOf>;

export function settingsOf(config: Config) {
  const { siteUrl = "https://app.infisical.com", projectId, environment, path = "/" } = config;
  const site = addressOf("siteUrl", siteUrl);
  const credentials = credentialsOf(config);
  const service: Service = {
    label: `Infisical at ${site.host}`,
    addressField: "siteUrl",
    credentialFields: typeof credentials === "string" ? "token" : "clientId and clientSecret",
  };
  const folder = { workspaceId: projectId, environment, secretPath: path };
  const { timeoutSeconds = DEFAULT_TIMEOUT_SECONDS } = config;
  return { siteUrl: site.href, folder, credentials, service, timeoutSeconds };
}

function credentialsOf({ clientId, clientSecret, token }: Config) {
  if (clientId && clientSecret && !token) return { clientId, clientSecret };
  if (!token || clientId || clientSecret)
    throw invalid("set either clientId and clientSecret, or token");
  return headerValueOf("token", token);
}
