import { addressOf, DEFAULT_TIMEOUT_SECONDS, invalid, type Service } from "../remote.js";

/** Mirrors config.schema.json. */
export interface Config {
  readonly region: string;
  readonly versionStage?: string;
  readonly endpoint?: string;
  readonly accessKeyId?: string;
  readonly secretAccessKey?: string;
  readonly sessionToken?: string;
  readonly timeoutSeconds?: number;
}

export type Settings = ReturnType<typeof settingsOf>;

export function settingsOf(config: Config) {
  const {
    region,
    endpoint,
    versionStage = "AWSCURRENT",
    timeoutSeconds = DEFAULT_TIMEOUT_SECONDS,
  } = config;
  const credentials = credentialsOf(config);
  const place = endpoint ? `at ${addressOf("endpoint", endpoint).host}` : `in ${region}`;
  const service: Service = {
    label: `AWS Secrets Manager ${place}`,
    addressField: endpoint ? "endpoint" : "region",
    credentialFields: `accessKeyId and secretAccessKey${credentials ? "" : ", or the entry's env"}`,
  };
  return { connection: { region, endpoint, credentials }, versionStage, service, timeoutSeconds };
}

/** Half a pair must not fall back on whatever identity the machine has. */
function credentialsOf({ accessKeyId, secretAccessKey, sessionToken }: Config) {
  if (accessKeyId && secretAccessKey) return { accessKeyId, secretAccessKey, sessionToken };
  if (!accessKeyId && !secretAccessKey && !sessionToken) return undefined;
  throw invalid("set both accessKeyId and secretAccessKey, or no credentials at all");
}
