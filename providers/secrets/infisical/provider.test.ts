import { once } from "node:events";
import { createServer } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { Infisical } from "../../../test/support/infisical.js";
import { STORED, testSecretsService } from "../../../test/support/secrets-service.js";
import { fieldOf } from "../exchange.js";
import { provider } from "./provider.js";

const infisical = new Infisical(STORED);
const { server, start, reader } = testSecretsService({
  provider,
  respond: infisical.respond,
  config: infisical.config,
  addressField: "siteUrl",
  credentialField: "clientSecret",
});
const NO_LOGIN = { clientId: "", clientSecret: "" };

test("reads share a login, which only an expired token repeats", async () => {
  const read = await reader();
  const before = infisical.logins;
  const readAll = () => Promise.all(Object.keys(STORED).map(read));
  await readAll();
  await expect(read("denied")).rejects.toMatchObject({ code: "permission_denied" });
  expect(infisical.logins).toBe(before + 1);

  infisical.tokens.clear();
  expect(await readAll()).toEqual(Object.values(STORED));
  expect(infisical.logins).toBe(before + 2);
});

test("a token is used as it is, until it expires", async () => {
  infisical.tokens.add("dummy-token");
  const read = await reader({ ...NO_LOGIN, token: "dummy-token" });
  expect(await read("pem")).toBe(STORED.pem);
  infisical.tokens.clear();
  await expect(read("pem")).rejects.toThrow("denied access with HTTP 403 (see token)");
  expect(server.requests.map(({ method }) => method)).toEqual(["GET", "GET"]);
});

test.each([
  [{ clientSecret: "wrong" }, "refused the login with HTTP 401 (see clientId and clientSecret)"],
  [{ environment: "prd" }, "no such folder (see siteUrl, projectId, environment and path)"],
])("%j is not taken for a missing secret", async (changes, message) => {
  await expect((await reader(changes))("pem")).rejects.toThrow(message);
});

test.each([
  [{ body: { secret: { secretValue: "<hidden>", secretValueHidden: true } } }, "without its value"],
  [{ body: "<html>a login page</html>" }, "something other than a secret"],
  [{ status: 502, body: "<html>Bad Gateway</html>" }, "answered HTTP 502"],
])("the reply %j is no value", async (reply, message) => {
  const read = await reader({ ...NO_LOGIN, token: "dummy-token" });
  server.replyWith(reply);
  await expect(read("pem")).rejects.toThrow(message);
});

test.each([
  [{ token: "also" }, "set either"],
  [{ clientSecret: "" }, "set either"],
  [{ ...NO_LOGIN, token: "two\nlines" }, "token must be printable"],
  [{ siteUrl: "127.0.0.1" }, "siteUrl must be"],
])("the config %j is refused", async (changes, message) => {
  await expect(start(changes)).rejects.toThrow(message);
});

test("a broken connection is reported with its cause", async () => {
  const rude = createServer((socket) => socket.once("data", () => socket.end()));
  await once(rude.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void rude.close());
  const siteUrl = `http://127.0.0.1:${fieldOf(rude.address(), "port")}`;
  await expect((await reader({ siteUrl }))("pem")).rejects.toThrow("broke it: other side closed");
});

test.each([
  [{ status: 307, headers: { location: "/elsewhere" } }, "a redirect (see siteUrl)"],
  [{ body: { accessToken: "two\nlines" } }, "something other than a token"],
  [{ body: "x".repeat(5 * 1024 * 1024) }, "over 4 MiB"],
])("a login's strange reply %# leads to no further request", async (reply, message) => {
  const read = await reader();
  server.replyWith(reply);
  await expect(read("pem")).rejects.toThrow(message);
  expect(server.requests).toHaveLength(1);
});
