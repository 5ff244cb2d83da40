import { expect, test } from "vitest";
import { googleFailure, googleSecrets } from "../../../test/support/cloud-secrets.js";
import { STORED, testSecretsService } from "../../../test/support/secrets-service.js";
import { provider } from "./provider.js";

const { server, start, reader } = testSecretsService({
  provider,
  ...googleSecrets(),
  addressField: "endpoint",
  credentialField: "credentials",
  retries: true,
});
const payload = (data: string, dataCrc32c?: string) => ({
  body: { payload: { data: btoa(data), dataCrc32c } },
});
const inState = (state: string) =>
  googleFailure(400, "FAILED_PRECONDITION", `Secret Version [v] is in ${state} state.`);

test.each([
  [{}, "latest"],
  [{ version: 7 }, "7"],
])("%j reads the version %s", async (changes, version) => {
  expect(await (await reader(changes))("pem")).toBe(STORED.pem);
  expect(server.last.path).toBe(`/v1/projects/project-1/secrets/pem/versions/${version}:access`);
});

test("a value that was damaged on its way is read again", async () => {
  // The check value that catalogues of CRCs give for CRC-32C.
  const checksum = String(0xe3069283);
  server.replyWith(payload("123456780", checksum), payload("123456789", checksum));
  expect(await (await reader())("pem")).toBe("123456789");
});

test.each([
  [inState("DISABLED"), "failed_precondition", "has disabled that version"],
  [inState("DESTROYED"), "failed_precondition", "has destroyed that version"],
  [
    googleFailure(404, "NOT_FOUND", "Secret Version [v] not found."),
    "failed_precondition",
    "(see version)",
  ],
  [payload("\xff\xfe"), "invalid_argument", "is binary"],
  [payload("text", "0"), "unavailable", "checksum"],
])("the reply %j is %s", async (reply, code, message) => {
  const read = await reader();
  server.replyWith(reply);
  await expect(read("pem")).rejects.toMatchObject({
    code,
    message: expect.stringContaining(message),
  });
});

test.each(["pem/versions/1", "a.b", "x".repeat(256)])(
  "name %# breaks the service's rules, and is not sent",
  async (name) => {
    await expect((await reader())(name)).rejects.toMatchObject({ code: "invalid_argument" });
    expect(server.requests).toEqual([]);
  },
);

test.each([
  [{ credentials: "{hunter2" }, /credentials must be the JSON text of a service account's key$/],
  [{ credentials: '{"client_email":"a","private_key":"b"}' }, /credentials must be/],
  [{ endpoint: "http://127.0.0.1/v1" }, /endpoint cannot have a path/],
])("the config %j is refused", async (changes, message) => {
  await expect(start(changes)).rejects.toThrow(message);
});
