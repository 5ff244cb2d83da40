import { expect, test } from "vitest";
import { CALLBACK_URL, startAuthentication } from "../../../test/support/authentication.js";
import { provider } from "./provider.js";

test("the login goes straight to the callback, as the configured user", async () => {
  const { begin } = await startAuthentication(provider, { email: "ada@example.com" });
  const { url, complete } = await begin("a b&c");
  expect(url.origin + url.pathname).toBe(CALLBACK_URL);
  expect(url.searchParams.get("state")).toBe("a b&c");
  expect(await complete(url)).toMatchObject({ email: "ada@example.com", emailVerified: true });
  await expect(complete((await begin()).url)).rejects.toMatchObject({ code: "unauthenticated" });
});

test("there is no login off loopback, and no bearer token", async () => {
  const { begin, validate } = await startAuthentication(provider);
  await expect(begin("s", "https://gestalt.example.com/callback")).rejects.toMatchObject({
    code: "permission_denied",
  });
  await expect(validate("token")).rejects.toMatchObject({ code: "unimplemented" });
});
