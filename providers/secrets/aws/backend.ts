import { GetSecretValueCommand, SecretsManagerClient } from "@aws-sdk/client-secrets-manager";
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

const NAME_OR_ARN = /^(?:[\w/+=.@-]{1,512}|arn:[\w/+=.@!:-]{1,2044})$/;
/** AWS's own services, such as RDS, put a "!" in the names of the secrets that they manage. */
const MANAGED = /^[a-z-]+!/;
const BAD_CREDENTIALS =
  /^(UnrecognizedClient|InvalidClientTokenId|InvalidSignature|IncompleteSignature|ExpiredToken|InvalidIdentityToken)(Exception)?$/;

export function awsBackend({
  connection,
  versionStage,
  service,
  timeoutSeconds,
}: Settings): SecretsBackend {
  const client = new SecretsManagerClient({ ...connection, maxAttempts: 1 });

  const read: Read = async (name, abortSignal) => {
    if (!NAME_OR_ARN.test(name.replace(MANAGED, "")))
      throw invalid("a name is an ARN, or has at most 512 letters, digits and /_+=.@-");
    const command = new GetSecretValueCommand({ SecretId: name, VersionStage: versionStage });
    const reply = await client
      .send(command, { abortSignal })
      .catch((thrown) => absenceIn(thrown, service));
    if (!reply) return undefined;
    if (reply.SecretString !== undefined) return reply.SecretString;
    if (reply.SecretBinary) return textOfBytes(reply.SecretBinary);
    throw unexpected(service);
  };

  return {
    ...remoteBackend(service, timeoutSeconds, retrying(read)),
    close: () => client.destroy(),
  };
}

/** Throws unless the secret is missing. Nearly every refusal is an HTTP 400, so its name decides. */
function absenceIn(thrown: unknown, service: Service): undefined {
  const [name, text] = [String(fieldOf(thrown, "name")), String(fieldOf(thrown, "message"))];
  if (BAD_CREDENTIALS.test(name)) throw denied(service, `refused the credentials with ${name}`);
  switch (name) {
    case "ResourceNotFoundException":
      if (!/staging label|VersionStage/i.test(text)) return undefined;
      throw withdrawn(service, "has no version of it with that label (see versionStage)");
    case "InvalidRequestException":
      if (!/marked (for )?delet/i.test(text)) break;
      throw withdrawn(service, "has marked it for deletion; restore it");
    case "CredentialsProviderError":
      throw denied(service, "needs credentials, and none were found");
    case "AccessDeniedException":
      throw denied(service, "denied access");
    case "DecryptionFailure":
      throw denied(service, "cannot decrypt it with its KMS key");
    case "ThrottlingException":
      throw unreachable(service, "is throttling requests");
  }
  const status = fieldOf(thrown, "$metadata", "httpStatusCode");
  if (typeof status !== "number") throw failureOfConnection(service, thrown);
  throw status === 200 || status === 404 ? unexpected(service) : failureOfStatus(service, status);
}
