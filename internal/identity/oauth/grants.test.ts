import { afterEach, expect, test, vi } from "vitest";
import { load } from "../../../test/support/config-fixture.js";
import { newPkce, REDIRECT_URI } from "../../../test/support/mcp-login.js";
import { spawnSqlite } from "../../../test/support/storage.js";
import { Store } from "../../store/index.js";
import { createTelemetry, silenced } from "../../telemetry/index.js";
import { Credentials } from "../credentials.js";
import { createIdentity } from "../index.js";
import { deriveKeys } from "../keys.js";
import { Revision } from "../revision.js";
import { Parameters } from "./parameters.js";

const RESOURCE = "http://localhost/mcp";
const [MINUTE, DAY] = [60_000, 86_400_000];
const from = { requestId: "test", source: "http", depth: 0, clientIp: "127.0.0.1" };
const parameters = (fields) => new Parameters(String(new URLSearchParams(fields)));
const refused = (promise, expected = { code: "unauthenticated" }) =>
  expect(promise).rejects.toMatchObject(expected);
const INVALID_GRANT = { oauthCode: "invalid_grant" };

afterEach(() => vi.restoreAllMocks());

function advance(ms: number) {
  const now = Date.now() + ms;
  vi.spyOn(Date, "now").mockImplementation(() => now);
}

/** Two replicas, a user with a session, and a client. */
async function setUp(rateLimit = {}) {
  const [{ db }, { config }] = await Promise.all([spawnSqlite(), load("")]);
  const store = new Store(db);
  await store.prepare();
  const replica = (key = "0") =>
    createIdentity({
      config: {
        ...config.server,
        authentication: { provider: "sso", byPlugin: new Map() },
        rateLimit: { ...config.server.rateLimit, login: { requests: Infinity }, ...rateLimit },
      },
      ...{ hosted: [], store, keys: deriveKeys(key.repeat(64), []) },
      telemetry: createTelemetry(silenced(config)),
    });
  const [one, two] = [replica(), replica()];
  const { id: subjectId } = await one.users.findOrCreate("user:ada");
  const session = { kind: "session", subjectId, name: "sso", expiresAt: Date.now() + 99 * DAY };
  const { secret } = await new Credentials(store, new Revision(store)).issue(session);
  const { clients, consents } = one.oauth;
  const person = await consents.personOf(from, secret);
  const { client_id } = await clients.register({ redirect_uris: [REDIRECT_URI] });
  const exchange = (fields, at = two) =>
    at.oauth.grants.exchange(from, parameters({ client_id, ...fields }), RESOURCE);
  async function offer(code_challenge) {
    const fields = { response_type: "code", code_challenge, code_challenge_method: "S256" };
    const query = parameters({ client_id, ...fields });
    const request = consents.requestOf(await consents.askerOf(query), query, RESOURCE);
    return consents.offer(person, request);
  }
  async function consent() {
    const { verifier, challenge } = newPkce();
    const { code } = await consents.decide(person, await offer(challenge), true);
    return { grant_type: "authorization_code", code, code_verifier: verifier };
  }
  return {
    ...{ store, replica, one, two, person, offer, consent, exchange },
    grant: async () => exchange(await consent()),
    refresh: ({ refresh_token }, at) =>
      exchange({ grant_type: "refresh_token", refresh_token }, at),
    present: ({ access_token: secret }, at = one) =>
      at.authenticator.authenticate(from, { secret, mcp: true }),
  };
}

test("pages, codes, tokens, retries and grants each end in their time", async () => {
  const { store, one, person, offer, consent, exchange, grant, refresh, present } = await setUp();
  const [page, code, first] = [await offer(newPkce().challenge), await consent(), await grant()];
  await present(first);
  advance(3 * MINUTE);
  await refused(exchange(code), INVALID_GRANT);
  advance(58 * MINUTE);
  await refused(one.oauth.consents.decide(person, page, true), { code: "permission_denied" });
  // More often than failedAuthentication allows: a 429 would keep a client from refreshing.
  for (let count = 0; count < 25; count++) await refused(present(first));

  await refresh(first);
  advance(4 * MINUTE);
  const retried = await refresh(first);
  await present(retried);
  advance(2 * MINUTE);
  await refused(refresh(first), INVALID_GRANT);
  await refused(refresh(retried), INVALID_GRANT);

  const old = await grant();
  advance(30 * DAY - MINUTE);
  const last = await refresh(old);
  expect(last.expires_in).toBe(60);
  advance(MINUTE);
  await refused(present(last));
  await refused(refresh(last), INVALID_GRANT);
  await store.identity.prune(Date.now() + 1);
  const { authorizationCodes, credentials } = store.identity;
  expect([await authorizationCodes.count(), await credentials.count()]).toEqual([0, 1]);
});

test("replicas share a grant, its races and its end, and store no secret", async () => {
  const { store, replica, one, two, person, consent, exchange, grant, refresh, present } =
    await setUp();
  const code = await consent();
  const first = await exchange(code);
  const raced = await Promise.all([one, two, one, two, one, two].map((at) => refresh(first, at)));
  for (const pair of raced) await present(pair);
  const { credentials, authorizationCodes } = store.identity;
  const stored = JSON.stringify([await credentials.getAll(), await authorizationCodes.getAll()]);
  const { access_token: secret, refresh_token } = first;
  for (const part of [code.code, secret, refresh_token, refresh_token.slice(0, -43)])
    expect(stored).not.toContain(part.slice(-43));

  const rekeyed = replica("1");
  const kept = await refresh(raced[2], rekeyed);
  const known = () => one.authenticator.known({ secret, mcp: true });
  await expect.poll(() => present(first).then(known)).toBeDefined();
  expect(one.authenticator.known({ secret })).toBeUndefined();
  const principal = await present(kept);
  expect(await one.authenticator.resume(principal)).toEqual(principal);

  await refused(refresh(raced[3], two), INVALID_GRANT);
  await expect.poll(known).toBeUndefined();
  await refused(present(kept));
  await refused(one.authenticator.resume(principal));
  await refused(refresh(kept, rekeyed), { oauthCode: "invalid_client" });

  const contested = await consent();
  const tries = await Promise.allSettled([exchange(contested, one), exchange(contested, two)]);
  expect(tries.map(({ status }) => status).sort()).toEqual(["fulfilled", "rejected"]);
  expect((await one.tokens.list(person, {})).items).toEqual([]);

  const [pair, waiting] = [await grant(), await consent()];
  await one.users.setDisabled("user:ada", true);
  await one.users.setDisabled("user:ada", false);
  await refused(present(pair));
  await refused(refresh(pair), INVALID_GRANT);
  await refused(exchange(waiting), INVALID_GRANT);
});

test("grants, their tokens and bad guesses are bounded", async () => {
  const limit = { failedAuthentication: { requests: 2, perMs: DAY } };
  const { store, one, person, grant, refresh, present } = await setUp(limit);
  let [busy, idle] = [await grant(), await grant()];
  await Promise.all(Array.from({ length: 98 }, grant));
  for (let count = 0; count < 20; count++) busy = await refresh(busy);
  await grant();
  expect((await one.tokens.list(person, { limit: 1000 })).items).toHaveLength(100);
  const { credential } = await present(busy);
  expect((await store.identity.credentials.get(credential.id)).tokens.access).toHaveLength(16);

  await refused(refresh(idle), INVALID_GRANT);
  await refused(refresh({ refresh_token: "guess" }), INVALID_GRANT);
  await refused(refresh({ refresh_token: "guess" }), { code: "resource_exhausted" });
  await present(await refresh(busy));
});
