import { generateKeyPairSync, verify } from "node:crypto";
import { DENIED, STORED } from "./secrets-service.js";
import type { Reply, Responder } from "./upstream-server.js";

const secrets = new Map(Object.entries(STORED));

/** A stand-in for the REST call that reads a version from Google Secret Manager. */
export function googleSecrets() {
  const { publicKey, privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  const credentials = JSON.stringify({
    type: "service_account",
    client_email: "dummy@example.com",
    private_key: privateKey.export({ type: "pkcs8", format: "pem" }),
  });
  const respond: Responder = ({ path, headers }) => {
    const [, signed = "", signature = ""] =
      /^Bearer (.+)\.(.+)$/.exec(headers.authorization ?? "") ?? [];
    if (!verify("sha256", Buffer.from(signed), publicKey, Buffer.from(signature, "base64url")))
      return googleFailure(
        401,
        "UNAUTHENTICATED",
        "Request had invalid authentication credentials.",
      );
    const [, name = DENIED] =
      /^\/v1\/projects\/project-1\/secrets\/([^/]+)\/versions\/[^/]+:access$/.exec(path) ?? [];
    if (name === DENIED) return googleFailure(403, "PERMISSION_DENIED", "Permission denied.");
    const value = secrets.get(name);
    if (value === undefined)
      return googleFailure(
        404,
        "NOT_FOUND",
        `Secret [projects/1/secrets/${name}] not found or has no versions.`,
      );
    const payload = { data: Buffer.from(value).toString("base64") };
    return { body: { name: `projects/1/secrets/${name}/versions/1`, payload } };
  };
  return {
    respond,
    config: (endpoint: string) => ({ project: "project-1", endpoint, credentials }),
  };
}

export const googleFailure = (code: number, status: string, message: string): Reply => ({
  status: code,
  body: { error: { code, message, status } },
});

export const AZURE_TOKEN = "dummy-access-token";

/** A stand-in for Azure Key Vault's Get Secret, with the challenge that a client begins with. */
export const azureSecrets: Responder = ({ path, query, headers }) => {
  if (headers.authorization !== `Bearer ${AZURE_TOKEN}`) {
    const challenge = `Bearer authorization="https://${headers.host}/tenant-1", resource="https://vault.azure.net"`;
    return { status: 401, headers: { "www-authenticate": challenge } };
  }
  const [, name] = /^\/secrets\/([^/]+)\/?\w*$/.exec(path) ?? [];
  if (!name || !query.has("api-version")) return azureFailure(400, "BadParameter");
  if (name === DENIED) return azureFailure(403, "Forbidden", "ForbiddenByRbac");
  const value = secrets.get(name);
  if (value === undefined) return azureFailure(404, "SecretNotFound");
  const id = `https://${headers.host}/secrets/${name}/${"0".repeat(32)}`;
  return { body: { value, id, attributes: { enabled: true } } };
};

export const azureFailure = (status: number, code: string, inner?: string): Reply => ({
  status,
  body: { error: { code, message: "It failed.", innererror: inner && { code: inner } } },
});
