import { SecretClient } from "@azure/keyvault-secrets";
import { GestaltError, type SecretsBackend } from "gestaltd/sdk";
import { fieldOf } from "../exchange.js";
import {
  failureOfConnection,
  failureOfStatus,
  invalid,
  type Read,
  remoteBackend,
  retrying,
  type Service,
  unexpected,
  withdrawn,
} from "../remote.js";
import type { Settings } from "./config.js";
import { credentialOf } from "./credential.js";

interface RawReply {
  readonly status: number;
  readonly bodyAsText?: string | null;
}

export function azureBackend(settings: Settings): SecretsBackend {
  const { vaultUrl, version, verifyChallengeResource, service, timeoutSeconds } = settings;
  const client = new SecretClient(vaultUrl.href.replace(/\/+$/, ""), credentialOf(settings), {
    allowInsecureConnection: vaultUrl.protocol === "http:",
    disableChallengeResourceVerification: !verifyChallengeResource,
    retryOptions: { maxRetries: 0 },
    redirectOptions: { maxRetries: 0 },
  });

  const read: Read = async (name, abortSignal) => {
    if (!/^[A-Za-z0-9-]{1,127}$/.test(name))
      throw invalid('a name has at most 127 letters, digits and "-"');
    // The SDK's error loses the status of a reply that has no body.
    let reply: RawReply | undefined;
    const onResponse = (raw: RawReply) => {
      reply = raw;
    };
    const secret = await client
      .getSecret(name, { version, abortSignal, onResponse })
      .catch((thrown) => absenceIn(thrown, reply, service));
    if (secret && typeof secret.value !== "string") throw unexpected(service);
    return secret?.value;
  };

  return remoteBackend(service, timeoutSeconds, retrying(read));
}

/** Throws unless the secret is missing. */
function absenceIn(thrown: unknown, reply: RawReply | undefined, service: Service): undefined {
  if (thrown instanceof GestaltError) throw thrown;
  if (/^The challenge resource/.test(String(fieldOf(thrown, "message"))))
    throw invalid(
      `${service.label} asked for a token of another domain (see vaultUrl and verifyChallengeResource)`,
    );
  if (!reply) throw failureOfConnection(service, thrown);
  const { status } = reply;
  const text = reply.bodyAsText ?? "";
  if (status === 404 && text.includes('"SecretNotFound"')) return undefined;
  if (status === 403 && text.includes('"SecretDisabled"'))
    throw withdrawn(service, "has disabled that version of it; enable it, or add a new one");
  throw status === 200 || status === 404 ? unexpected(service) : failureOfStatus(service, status);
}
