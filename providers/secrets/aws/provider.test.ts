import { expect, test } from "vitest";
import { DENIED, STORED, testSecretsService } from "../../../test/support/secrets-service.js";
import { fieldOf } from "../exchange.js";
import { provider } from "./provider.js";

const secrets = new Map(Object.entries(STORED));
const refusal = (type: string, message = "It failed.") => ({
  status: 400,
  body: { __type: type, message },
});
const { server, start, reader } = testSecretsService({
  provider,
  respond({ json }) {
    const name = String(fieldOf(json, "SecretId"));
    if (name === DENIED) return refusal("AccessDeniedException");
    const value = secrets.get(name);
    return value === undefined
      ? refusal("ResourceNotFoundException")
      : { body: { SecretString: value } };
  },
  config: (endpoint) => ({
    region: "us-east-1",
    endpoint,
    accessKeyId: "dummy-key-id",
    secretAccessKey: "dummy-secret-key",
  }),
  addressField: "endpoint",
  credentialField: "secretAccessKey",
  retries: true,
});

test.each(["rds!db-1", "arn:aws:secretsmanager:us-east-1:123456789012:secret:a/b-AbCdEf"])(
  "the name %s is sent as it is",
  async (name) => {
    await expect((await reader())(name)).rejects.toMatchObject({ code: "not_found" });
    expect(server.last.json).toEqual({ SecretId: name, VersionStage: "AWSCURRENT" });
  },
);

test.each([
  [refusal("UnrecognizedClientException"), "permission_denied", "refused the credentials"],
  [refusal("ExpiredTokenException"), "permission_denied", "ExpiredTokenException"],
  [refusal("DecryptionFailure"), "permission_denied", "KMS key"],
  [refusal("ThrottlingException"), "unavailable", "throttling"],
  [
    refusal("ResourceNotFoundException", "No value for staging label: A"),
    "failed_precondition",
    "(see versionStage)",
  ],
  [
    refusal("InvalidRequestException", "It was marked for deletion."),
    "failed_precondition",
    "restore it",
  ],
])("the reply %j is %s", async (reply, code, message) => {
  const read = await reader();
  server.replyWith(reply);
  await expect(read("pem")).rejects.toMatchObject({
    code,
    message: expect.stringContaining(message),
  });
});

test.each(["a b", "x".repeat(513)])(
  "name %# breaks the service's rules, and is not sent",
  async (name) => {
    await expect((await reader())(name)).rejects.toMatchObject({ code: "invalid_argument" });
    expect(server.requests).toEqual([]);
  },
);

test.each([
  [{ secretAccessKey: "" }, "set both"],
  [{ endpoint: "127.0.0.1" }, "endpoint must be"],
])("the config %j is refused", async (changes, message) => {
  await expect(start(changes)).rejects.toThrow(message);
});
