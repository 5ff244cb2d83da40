import { GestaltError } from "gestaltd/sdk";

/** Mirrors config.schema.json. */
export interface Config {
  readonly region?: string;
  readonly endpoint?: string;
  readonly forcePathStyle?: boolean;
  readonly accessKeyId?: string;
  readonly secretAccessKey?: string;
  readonly sessionToken?: string;
}

export type Settings = ReturnType<typeof settingsOf>;

const invalid = (message: string) => new GestaltError("invalid_argument", message);

export function settingsOf(config: Config) {
  const { region = "us-east-1", endpoint, forcePathStyle } = config;
  if (
    endpoint !== undefined &&
    !(/^https?:\/\/[^\s@?#]+$/.test(endpoint) && URL.canParse(endpoint))
  ) {
    throw invalid("endpoint must be an http:// or https:// URL, with no login or query");
  }
  return { region, endpoint, forcePathStyle, credentials: credentialsOf(config) };
}

/** Half a pair must not fall back on whatever identity the machine has. */
function credentialsOf({ accessKeyId, secretAccessKey, sessionToken }: Config) {
  if (accessKeyId && secretAccessKey) return { accessKeyId, secretAccessKey, sessionToken };
  if (!accessKeyId && !secretAccessKey && !sessionToken) return undefined;
  throw invalid("set both accessKeyId and secretAccessKey, or no credentials at all");
}
