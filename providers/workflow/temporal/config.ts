import { GestaltError } from "gestaltd/sdk";

interface Certificates {
  readonly ca?: string;
  readonly cert?: string;
  readonly key?: string;
  readonly serverName?: string;
}

/** Mirrors config.schema.json. */
export interface Config {
  readonly address: string;
  readonly namespace?: string;
  readonly taskQueue?: string;
  readonly tls?: boolean | Certificates;
  readonly apiKey?: string;
}

export type Settings = ReturnType<typeof settingsOf>;

export function settingsOf(config: Config) {
  const { address, namespace = "default", taskQueue = "gestalt", apiKey } = config;
  const { tls = apiKey !== undefined } = config;
  if (!/^([\w.-]+|\[[\da-f:.]+\])(:\d+)?$/i.test(address) || !URL.canParse(`tcp://${address}`)) {
    throw new GestaltError("invalid_argument", "address must be a host or host:port, and no URL");
  }
  const connection = { address, apiKey, tls: typeof tls === "boolean" ? tls : tlsOf(tls) };
  return { connection, namespace, taskQueue };
}

function tlsOf({ ca, cert, key, serverName }: Certificates) {
  return {
    serverNameOverride: serverName,
    serverRootCACertificate: ca ? Buffer.from(ca) : undefined,
    clientCertPair: cert && key ? { crt: Buffer.from(cert), key: Buffer.from(key) } : undefined,
  };
}
