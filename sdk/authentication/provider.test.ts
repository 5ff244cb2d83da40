import { expect, test } from "vitest";
import { startAuthentication } from "../../test/support/authentication.js";
import { type AuthenticationBackend, defineAuthenticationProvider } from "./provider.js";

const start = (backend: AuthenticationBackend) =>
  startAuthentication(defineAuthenticationProvider({ configure: () => backend }));

test("what a backend leaves out is UNIMPLEMENTED, and a session lasts a day", async () => {
  const { begin, validate, rpc } = await start({});
  await expect(begin()).rejects.toMatchObject({ code: "unimplemented" });
  await expect(rpc.completeLogin({})).rejects.toMatchObject({ code: "unimplemented" });
  await expect(validate("token")).rejects.toMatchObject({ code: "unimplemented" });
  expect(await rpc.getSessionSettings({})).toMatchObject({ sessionTtlSeconds: 86_400n });
});

test("a token with no user is UNAUTHENTICATED, and a user needs a subject", async () => {
  const { validate } = await start({
    validateToken: (token) => (token === "blank" ? { subject: "" } : undefined),
  });
  await expect(validate("other")).rejects.toMatchObject({ code: "unauthenticated" });
  await expect(validate("blank")).rejects.toMatchObject({ code: "internal" });
});

test("only the groups field names groups", async () => {
  const claims = { groups: '["admins"]', team: "a" };
  const { validate } = await start({
    validateToken: (subject) => ({
      subject,
      claims,
      groups: subject === "ada" ? ["x"] : undefined,
    }),
  });
  expect((await validate("ada")).claims).toEqual({ groups: '["x"]', team: "a" });
  expect((await validate("eve")).claims).toEqual({ team: "a" });
});

test("the text of an unexpected error is withheld", async () => {
  const { validate } = await start({ validateToken: (token) => JSON.parse(token) });
  const error = await validate("s3cret").catch((error) => error);
  expect(error).toMatchObject({
    code: "internal",
    message: expect.stringContaining("SyntaxError"),
  });
  expect(error.message).not.toContain("s3cret");
});

test.each(["500ms", "366d", "24", ""])("a sessionTtl of %j stops the start", async (sessionTtl) => {
  await expect(start({ sessionTtl })).rejects.toThrow("from 1s to 365d");
});
