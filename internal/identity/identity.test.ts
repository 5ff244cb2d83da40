import { describe, expect, onTestFinished, test } from "vitest";
import { defineAuthenticationProvider, GestaltError } from "../../sdk/index.js";
import { startProvider } from "../../sdk/testing/index.js";
import { load } from "../../test/support/config-fixture.js";
import { spawnSqlite } from "../../test/support/storage.js";
import { Store } from "../store/index.js";
import { createTelemetry, silenced } from "../telemetry/index.js";
import { createIdentity } from "./index.js";
import { deriveKeys } from "./keys.js";

const from = { requestId: "test", source: "http", depth: 0, clientIp: "127.0.0.1" };

/** Its tokens are the users themselves, as JSON. Its login takes one as the code. */
const provider = defineAuthenticationProvider({
  configure: () => ({
    login: {
      begin: ({ callbackUrl, state }) => ({ url: `${callbackUrl}?state=${state}` }),
      complete: ({ query }) => JSON.parse(query.code),
    },
    validateToken(token) {
      if (token === "issuer is down")
        throw new GestaltError("unavailable", `no answer to ${token}`);
      return JSON.parse(token);
    },
  }),
});

async function setUp() {
  const [database, running, { config }] = await Promise.all([
    spawnSqlite(),
    startProvider(provider, {}),
    load(""),
  ]);
  onTestFinished(running.close);
  const store = new Store(database.db);
  await store.prepare();
  const replica = (name = "sso") =>
    createIdentity({
      config: { ...config.server, authentication: { provider: name, byPlugin: new Map() } },
      hosted: [{ provider: { entry: { name } }, channel: running.channel }],
      store,
      keys: deriveKeys("0".repeat(64), []),
      telemetry: createTelemetry(silenced(config)),
    });
  const identity = replica();
  const present = (secret, at = identity) => at.authenticator.authenticate(from, { secret });
  async function logIn(user) {
    const url = await identity.logins.begin(from, "http://localhost/", { browser: "b", next: "/" });
    const query = { state: new URL(url).searchParams.get("state"), code: JSON.stringify(user) };
    return (await identity.logins.complete(from, query, "b")).session;
  }
  const mint = async (principal, fields = {}) =>
    (await identity.tokens.create({ ...from, ...principal }, { name: "test", ...fields })).token;
  return { ...identity, database, store, replica, present, logIn, mint };
}

const refused = (promise, code = "unauthenticated") =>
  expect(promise).rejects.toMatchObject({ code });
const ada = { subject: "1", email: "ada@example.com", emailVerified: true };
const profile = (subject, verifiedEmail, provider = "sso") => ({
  provider,
  subject,
  verifiedEmail,
});

describe("users", () => {
  test("first logins that race make one user", async () => {
    const { users } = await setUp();
    const found = await Promise.all([
      ...Array.from({ length: 8 }, () => users.recognize(profile("1", "ada@example.com"))),
      users.findOrCreateByEmail("ADA@example.com"),
    ]);
    expect(new Set(found.map(({ id }) => id)).size).toBe(1);
    expect((await users.list()).items).toHaveLength(1);
  });

  test("an address links accounts at two providers, but not two accounts at one", async () => {
    const { users } = await setUp();
    const { id } = await users.recognize(profile("1", "ada@example.com"));
    expect((await users.recognize(profile("x", "ada@example.com", "next"))).id).toBe(id);
    const heir = await users.recognize(profile("2", "ada@example.com"));
    expect([heir.id === id, heir.email]).toEqual([false, undefined]);
    expect(await users.recognize(profile("1", "new@example.com"))).toMatchObject({
      id,
      email: "new@example.com",
    });
    expect((await users.recognize(profile("2", "ada@example.com"))).email).toBe("ada@example.com");
  });

  test("an address that only Unicode folds to another is another", async () => {
    const { users } = await setUp();
    const { id } = await users.findOrCreateByEmail("kim@example.com");
    expect((await users.recognize(profile("1", "\u212Aim@example.com"))).id).not.toBe(id);
    await refused(users.findOrCreateByEmail("kim"), "invalid_argument");
  });

  test("they are listed in pages", async () => {
    const { users } = await setUp();
    const ids = ["service_account:ci", "user:a", "user:b"];
    for (const id of ids) await users.findOrCreate(id);
    const first = await users.list({ limit: 2 });
    const second = await users.list({ limit: 2, cursor: first.next });
    expect([...first.items, ...second.items].map(({ id }) => id)).toEqual(ids);
    expect(second.next).toBeUndefined();
  });

  test("the groups of the latest login reach every credential and running work", async () => {
    const { authenticator, present, logIn, mint } = await setUp();
    const principal = await present(await logIn({ ...ada, groups: ["b", "a"] }));
    const token = await mint(principal);
    expect((await present(token)).groups).toEqual(["a", "b"]);
    expect((await present(JSON.stringify(ada))).groups).toEqual(["a", "b"]);
    await logIn(ada);
    expect((await present(token)).groups).toEqual([]);
    expect((await authenticator.resume(principal)).groups).toEqual([]);
  });

  test("disabling ends every credential at once, and enabling brings no stored one back", async () => {
    const { users, authenticator, present, logIn, mint } = await setUp();
    const session = await logIn(ada);
    const principal = await present(session);
    const secrets = [session, await mint(principal), JSON.stringify(ada)];
    for (const secret of secrets) await present(secret);
    await users.setDisabled(principal.subject.id, true);
    for (const secret of secrets) await refused(present(secret));
    await refused(authenticator.resume(principal));
    await refused(logIn(ada), "permission_denied");
    await refused(logIn({ ...ada, subject: "second account" }), "permission_denied");

    await users.setDisabled(principal.subject.id, false);
    for (const secret of secrets.slice(0, 2)) await refused(present(secret));
    expect((await present(await logIn(ada))).subject.id).toBe(principal.subject.id);
  });

  test("one who was deleted comes back as another", async () => {
    const { users, present, logIn } = await setUp();
    const session = await logIn(ada);
    const { id } = (await present(session)).subject;
    await users.delete(id);
    await refused(present(session));
    await refused(users.delete(id), "not_found");
    await expect(users.findOrCreate(id)).rejects.toThrow(/never used again/);
    expect((await present(await logIn(ada))).subject.id).not.toBe(id);
  });
});

describe("credentials", () => {
  test("one in use is known without I/O, but not once the database has gone quiet", async () => {
    const { authenticator, database, present, logIn } = await setUp();
    const secret = await logIn(ada);
    const known = () => authenticator.known({ secret });
    await expect.poll(() => present(secret).then(known)).toBeDefined();
    await database.kill();
    await expect.poll(known).toBeUndefined();
    await refused(present(secret), "unavailable");
  });

  test("work outlasts the session that began it", async () => {
    const { authenticator, logins, present, logIn } = await setUp();
    const principal = await present(await logIn(ada));
    await logins.logOut({ ...from, ...principal }, true);
    expect(await authenticator.resume(principal)).toEqual(principal);
  });

  test("only a command's login is marked as one, and its turns still end with it", async () => {
    const { authenticator, logins, present, mint } = await setUp();
    const url = await logins.begin(from, "http://localhost/", { port: 1, state: "s" });
    const query = { state: new URL(url).searchParams.get("state"), code: JSON.stringify(ada) };
    const { code } = (await logins.complete(from, query, undefined)).query;
    const principal = await present((await logins.exchange(from, code, "s")).token);
    expect(principal.credential).toMatchObject({ kind: "api_token", isLogin: true });
    const namesake = await present(await mint(principal, { name: "cli", isLogin: true }));
    expect(namesake.credential.isLogin).toBeUndefined();

    await logins.logOut({ ...from, ...principal }, false);
    const asSession = { ...principal, credential: { ...principal.credential, kind: "session" } };
    for (const _ of ["loaded", "cached"]) {
      expect(await authenticator.resume(asSession)).toEqual(asSession);
      await refused(authenticator.resume(principal));
    }
  });

  test("a session ends when the daemon takes another provider", async () => {
    const { replica, present, logIn } = await setUp();
    await refused(present(await logIn(ada), replica("another")));
  });

  test("an outage of the provider is no refusal, and does not show the token", async () => {
    const { present } = await setUp();
    await expect(present("issuer is down")).rejects.toMatchObject({
      code: "unavailable",
      message: "no answer to [redacted]",
    });
  });

  test("a narrowed token has a bounded line of descendants", async () => {
    const { present, logIn, mint } = await setUp();
    let principal = await present(await logIn(ada));
    for (let depth = 0; depth < 5; depth++)
      principal = await present(await mint(principal, { scopes: "notes" }));
    await refused(mint(principal, { scopes: "notes" }), "failed_precondition");
  });

  test("only what has expired is pruned", async () => {
    const { store, logins, present, logIn, mint } = await setUp();
    const token = await mint(await present(await logIn(ada)));
    await logins.begin(from, "http://localhost/", { browser: "b", next: "/" });
    const { identity } = store;
    await identity.prune(Date.now() + 2 * 86_400_000);
    expect([await identity.logins.count(), await identity.credentials.count()]).toEqual([0, 1]);
    expect((await present(token)).credential.kind).toBe("api_token");
  });
});
