import { expect, test } from "vitest";
import { DENIED, STORED, testSecretsService } from "../../../test/support/secrets-service.js";
import { provider } from "./provider.js";

const secrets = new Map(Object.entries(STORED));
const { server, start, reader } = testSecretsService({
  provider,
  respond({ path, headers }) {
    const name = decodeURIComponent(path.replace("/v1/secret/data/", ""));
    if (name === DENIED || headers["x-vault-token"] !== "dummy-token")
      return { status: 403, body: { errors: ["permission denied"] } };
    const value = secrets.get(name);
    if (value === undefined) return { status: 404, body: { errors: [] } };
    return { body: { data: { data: { value }, metadata: { version: 1 } } } };
  },
  config: (address) => ({ address, token: "dummy-token" }),
  addressField: "address",
  credentialField: "token",
  retries: true,
});

test("a mount and a name stay text in the path", async () => {
  const read = await reader({ mountPath: "/team/k?v/" });
  await expect(read("a b/%2e%2e/c#d")).rejects.toMatchObject({ code: "not_found" });
  expect(server.last.url).toBe("/v1/team/k%3Fv/data/a%20b/%252e%252e/c%23d");
});

test.each([
  [{ status: 412 }, "unavailable", "has not caught up"],
  [{ body: { data: { data: { value: 5 } } } }, "invalid_argument", 'no text under its key "value"'],
])("the reply %j is %s", async (reply, code, message) => {
  const read = await reader();
  server.replyWith(reply);
  await expect(read("pem")).rejects.toMatchObject({
    code,
    message: expect.stringContaining(message),
  });
});

test.each(["/a", "a/", "a//b"])(
  "name %# breaks the service's rules, and is not sent",
  async (name) => {
    await expect((await reader())(name)).rejects.toMatchObject({ code: "invalid_argument" });
    expect(server.requests).toEqual([]);
  },
);

test.each([
  [{ address: "127.0.0.1:8200" }, "address must be"],
  [{ token: "two\nlines" }, "token must be printable"],
  [{ namespace: "two\nlines" }, "namespace must be printable"],
  [{ mountPath: "../sys" }, "mountPath cannot"],
])("the config %j is refused", async (changes, message) => {
  await expect(start(changes)).rejects.toThrow(message);
});
