import {
  addressOf,
  DEFAULT_TIMEOUT_SECONDS,
  headerValueOf,
  invalid,
  type Service,
} from "../remote.js";

/** Mirrors config.schema.json. */
export interface Config {
  readonly vaultUrl: string;
  readonly version?: string;
  readonly tenantId?: string;
  readonly clientId?: string;
  readonly clientSecret?: string;
  readonly token?: string;
  readonly authorityHost?: string;
  readonly verifyChallengeResource?: boolean;
  readonly timeoutSeconds?: number;
}

export type Settings = ReturnType<typeof settingsOf>;

export function settingsOf(config: Config) {
  const {
    version,
    verifyChallengeResource = true,
    timeoutSeconds = DEFAULT_TIMEOUT_SECONDS,
  } = config;
  const vaultUrl = addressOf("vaultUrl", config.vaultUrl);
  const authorityHost =
    config.authorityHost && addressOf("authorityHost", config.authorityHost).origin;
  const credentials = credentialsOf(config);
  const principal = `tenantId, clientId and clientSecret${credentials ? "" : ", or the entry's env"}`;
  const service: Service = {
    label: `Azure Key Vault at ${vaultUrl.host}`,
    addressField: "vaultUrl",
    credentialFields: typeof credentials === "string" ? "token" : principal,
  };
  return {
    vaultUrl,
    version,
    credentials,
    authorityHost,
    verifyChallengeResource,
    service,
    timeoutSeconds,
  };
}

/** Part of a login must not fall back on whatever identity the machine has. */
function credentialsOf({ tenantId, clientId, clientSecret, token }: Config) {
  if (tenantId && clientId && clientSecret && !token) return { tenantId, clientId, clientSecret };
  if (tenantId || clientId || clientSecret)
    throw invalid(
      "set all of tenantId, clientId and clientSecret, or token, or no credentials at all",
    );
  return token ? headerValueOf("token", token) : undefined;
}
