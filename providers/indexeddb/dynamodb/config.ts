import { GestaltError } from "gestaltd/sdk";

/** Mirrors config.schema.json. */
export interface Config {
  readonly table: string;
  readonly region: string;
  readonly endpoint?: string;
  readonly accessKeyId?: string;
  readonly secretAccessKey?: string;
  readonly sessionToken?: string;
  readonly timeoutSeconds?: number;
}

export type Settings = ReturnType<typeof settingsOf>;

const invalid = (message: string) => new GestaltError("invalid_argument", message);

export function settingsOf(config: Config) {
  const { table, region, endpoint, timeoutSeconds = 10 } = config;
  if (endpoint !== undefined && !URL.canParse(endpoint)) throw invalid("endpoint is not a URL");
  const timeoutMs = Math.ceil(timeoutSeconds * 1000);
  return { table, region, endpoint, timeoutMs, credentials: credentialsOf(config) };
}

/** Half a pair must not fall back on whatever identity the machine has. */
function credentialsOf({ accessKeyId, secretAccessKey, sessionToken }: Config) {
  if (accessKeyId && secretAccessKey) return { accessKeyId, secretAccessKey, sessionToken };
  if (!accessKeyId && !secretAccessKey && !sessionToken) return undefined;
  throw invalid("set both accessKeyId and secretAccessKey, or no credentials at all");
}
