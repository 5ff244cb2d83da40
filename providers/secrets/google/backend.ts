import { SecretManagerServiceClient } from "@google-cloud/secret-manager";
import type { SecretsBackend } from "gestaltd/sdk";
import { fieldOf } from "../exchange.js";
import {
  denied,
  failureOfConnection,
  failureOfStatus,
  invalid,
  type Read,
  remoteBackend,
  retrying,
  type Service,
  textOfBytes,
  unexpected,
  unreachable,
  withdrawn,
} from "../remote.js";
import type { Settings } from "./config.js";

export function googleBackend(settings: Settings): SecretsBackend {
  const { project, version, endpoint, credentials, service, timeoutSeconds } = settings;
  const isSecure = endpoint.protocol === "https:";
  const client = new SecretManagerServiceClient({
    // REST, whose failures have a cause and a status that gRPC's lack.
    fallback: true,
    protocol: isSecure ? "https" : "http",
    apiEndpoint: endpoint.hostname,
    port: Number(endpoint.port) || (isSecure ? 443 : 80),
    credentials,
    // A call takes no signal, so this is what frees its socket after the deadline.
    clientOptions: {
      transporterOptions: { timeout: Math.ceil(timeoutSeconds * 1000) + 1000, redirect: "manual" },
    },
  });

  /** A call that is left to do this itself fails as an unhandled rejection, which ends the process. */
  async function authenticate() {
    try {
      await client.auth.getRequestHeaders(endpoint.href);
      await client.initialize();
    } catch (thrown) {
      const status = fieldOf(thrown, "status");
      const isRequest = fieldOf(thrown, "config") !== undefined;
      if (isRequest && (typeof status !== "number" || status >= 500))
        throw unreachable(
          { ...service, addressField: "the entry's env" },
          "needs a token, whose issuer is out of reach",
        );
      throw denied(service, "needs credentials, and none were found that work");
    }
  }

  const read: Read = async (secret, signal) => {
    if (!/^[\w-]{1,255}$/.test(secret))
      throw invalid('a name has at most 255 letters, digits, "_" and "-"');
    await authenticate();
    signal.throwIfAborted();
    const name = `projects/${project}/secrets/${secret}/versions/${version}`;
    const reply = await client
      .accessSecretVersion({ name }, { retry: null })
      .catch((thrown) => absenceIn(thrown, service));
    if (!reply) return undefined;
    const { data, dataCrc32c } = reply[0].payload ?? {};
    if (!(data instanceof Uint8Array)) throw unexpected(service);
    if (dataCrc32c && Number(dataCrc32c) !== crc32c(data))
      throw unreachable(service, "sent a value that does not match its checksum");
    return textOfBytes(data);
  };

  return remoteBackend(service, timeoutSeconds, retrying(read));
}

/** Throws unless the secret is missing. */
function absenceIn(thrown: unknown, service: Service): undefined {
  const status = fieldOf(thrown, "status");
  if (typeof status !== "number") throw failureOfConnection(service, thrown);
  const text = String(fieldOf(thrown, "message"));
  const [, state] = /is in (DISABLED|DESTROYED) state/.exec(text) ?? [];
  if (status === 400 && state)
    throw withdrawn(service, `has ${state.toLowerCase()} that version of it (see version)`);
  if (status !== 404) throw failureOfStatus(service, status);
  if (/Secret Version \[/.test(text))
    throw withdrawn(service, "has no such version of it (see version)");
  if (/NOT_FOUND|Secret \[/.test(text)) return undefined;
  throw unexpected(service);
}

/** Castagnoli's polynomial, which node:zlib lacks. A value has 64 KiB at most. */
function crc32c(bytes: Uint8Array): number {
  let crc = ~0;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0x82f63b78 : 0);
  }
  return ~crc >>> 0;
}
