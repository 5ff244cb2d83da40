import { expect, test } from "vitest";
import { AZURE_TOKEN, azureFailure, azureSecrets } from "../../../test/support/cloud-secrets.js";
import { STORED, testSecretsService } from "../../../test/support/secrets-service.js";
import { freePort } from "../../../test/support/service-process.js";
import { provider } from "./provider.js";

const { server, start, reader } = testSecretsService({
  provider,
  respond: azureSecrets,
  config: (vaultUrl) => ({ vaultUrl, token: AZURE_TOKEN, verifyChallengeResource: false }),
  addressField: "vaultUrl",
  credentialField: "token",
  retries: true,
});

test("a version is asked for by its ID", async () => {
  const version = "a".repeat(32);
  expect(await (await reader({ version }))("pem")).toBe(STORED.pem);
  expect(server.last.path).toBe(`/secrets/pem/${version}`);
});

test("a login that is out of reach is not taken for a refusal", async () => {
  const authorityHost = `https://127.0.0.1:${await freePort()}`;
  const principal = { tenantId: "tenant-1", clientId: "dummy", clientSecret: "dummy-secret" };
  const read = await reader({ token: "", ...principal, authorityHost });
  await expect(read("pem")).rejects.toMatchObject({
    code: "unavailable",
    message: expect.stringContaining("(see authorityHost and tenantId)"),
  });
});

test("a vault that asks for another domain's token gets none", async () => {
  const read = await reader({ verifyChallengeResource: true });
  await expect(read("pem")).rejects.toThrow("a token of another domain");
  expect(server.requests.map(({ headers }) => headers.authorization)).toEqual([undefined]);
});

test.each([
  [azureFailure(403, "Forbidden", "SecretDisabled"), "failed_precondition", "has disabled"],
  [{ status: 401 }, "permission_denied", "(see token)"],
])("the reply %j is %s", async (reply, code, message) => {
  const read = await reader();
  server.replyWith(reply);
  await expect(read("pem")).rejects.toMatchObject({
    code,
    message: expect.stringContaining(message),
  });
});

test.each(["pem/1", "a_b", "x".repeat(128)])(
  "name %# breaks the service's rules, and is not sent",
  async (name) => {
    await expect((await reader())(name)).rejects.toMatchObject({ code: "invalid_argument" });
    expect(server.requests).toEqual([]);
  },
);

test.each([
  [{ clientId: "also" }, "set all of"],
  [{ token: "", clientId: "alone" }, "set all of"],
  [{ authorityHost: "127.0.0.1" }, "authorityHost must be"],
  [{ token: "two\nlines" }, "token must be printable"],
  [{ vaultUrl: "127.0.0.1" }, "vaultUrl must be"],
])("the config %j is refused", async (changes, message) => {
  await expect(start(changes)).rejects.toThrow(message);
});
