import { beforeAll, describe, expect, test } from "vitest";
import { sharedDaemon } from "../support/daemon.js";
import { apiOf, bearer } from "../support/http.js";
import { sharedOidcServer } from "../support/oidc-server.js";

const BASE = "https://gestalt.example.com";
const THREE = { requests: 3, per: "1h" };
const lean = { agent: null, cache: null };
const oidc = sharedOidcServer({
  client: { application_type: "web", redirect_uris: [`${BASE}/api/v1/auth/login/callback`] },
});

async function statuses(count: number, send) {
  const all = [];
  for (let at = 0; at < count; at++) all.push((await send(at)).status);
  return all;
}

describe("behind a trusted proxy", () => {
  const daemon = sharedDaemon(() => ({
    overlay: {
      server: {
        baseUrl: BASE,
        trustedProxies: ["127.0.0.1", "10.0.0.0/8"],
        rateLimit: { subject: THREE, login: THREE, failedAuthentication: THREE },
      },
      providers: { ...lean, authentication: { sso: { source: "oidc", config: oidc.config } } },
      plugins: null,
    },
  }));
  const from = (address, headers) => apiOf(daemon, { "x-forwarded-for": address, ...headers });
  const jwtOf = async (name) => bearer(await oidc.accessToken({ email: `${name}@example.com` }));
  let token: string;
  beforeAll(async () => {
    token = await daemon.token("--subject", "user:ada");
  });

  test("a subject's requests are limited, wherever they come from", async () => {
    const headers = await jwtOf("busy");
    const me = (at) => from(`192.0.2.${at}`, headers)("/auth/me");
    expect(await statuses(4, me)).toEqual([200, 200, 200, 429]);
    const { json, headers: reply } = await me(9);
    expect(json.detail).toContain("server.rateLimit.subject");
    expect(Number(reply["retry-after"])).toBeGreaterThan(1000);
    expect((await from("192.0.2.9", await jwtOf("calm"))("/auth/me")).status).toBe(200);
  });

  test("logins are limited by address, and a client cannot choose its own", async () => {
    const begin = (at) => from(`198.51.100.${at}, 192.0.2.20:4711, 10.1.1.1`)("/auth/login");
    expect(await statuses(4, begin)).toEqual([302, 302, 302, 429]);
    expect((await from("192.0.2.21")("/auth/login")).status).toBe(302);
    await expect
      .poll(() => daemon.logs().find(({ operation }) => operation === "auth.login.start"))
      .toMatchObject({ client_ip: "192.0.2.20", remote_addr: "127.0.0.1" });
  });

  test("after bad credentials no new token is tried, but neighbours keep theirs", async () => {
    const me = (headers) => from("192.0.2.30", headers)("/auth/me");
    const [known, fresh] = [await jwtOf("known"), await jwtOf("fresh")];
    expect(await statuses(5, () => me({}))).toEqual([401, 401, 401, 401, 401]);
    expect((await me(known)).status).toBe(200);
    expect(await statuses(4, (at) => me(bearer(`gst_api_${at}`)))).toEqual([401, 401, 401, 429]);
    expect((await me(fresh)).headers).toHaveProperty("retry-after");
    expect(await statuses(2, (at) => me([known, bearer(token)][at]))).toEqual([200, 200]);
  });

  test("wrong login codes count as bad credentials", async () => {
    const exchange = (at) => from("192.0.2.40")(`/auth/login/callback?cli=1&state=a&code=${at}`);
    expect(await statuses(4, exchange)).toEqual([401, 401, 401, 429]);
  });

  test("with https, cookies are Secure, and the same host over http is another site", async () => {
    const api = from("192.0.2.50", { host: "gestalt.example.com" });
    const begun = await api("/auth/login");
    const [planted] = begun.headers["set-cookie"];
    expect(planted).toMatch(/^__Host-login_browser=.*; Path=\/; HttpOnly; Secure; SameSite=Lax$/);
    const account = { email: "secure@example.com" };
    const { url } = await oidc.logIn(begun.headers.location, account, { stopAt: BASE });
    const { headers } = await api(`/auth/login/callback${url.search}`, {
      headers: { cookie: planted.split(";")[0] },
    });
    expect(headers).toMatchObject({
      location: "/",
      "set-cookie": [expect.stringMatching(/^session_token=.*; Secure;/)],
      "strict-transport-security": "max-age=31536000",
    });
    const info = (at) =>
      api("/auth/info", { headers: { origin: [BASE, BASE.replace("https", "http")][at] } });
    expect(await statuses(2, info)).toEqual([200, 403]);
  });
});

describe("with no login and no trusted proxy", () => {
  const daemon = sharedDaemon({
    overlay: { server: { rateLimit: { failedAuthentication: THREE } }, providers: { agent: null } },
  });
  const api = apiOf(daemon);

  test("everyone is the local user, whatever another site's credential says", async () => {
    expect((await api("/auth/info")).json).toMatchObject({
      provider: "none",
      loginSupported: false,
    });
    const headers = { ...bearer("for a proxy"), cookie: "session_token=stale" };
    expect((await api("/auth/me", { headers })).json).toMatchObject({ subjectId: "user:local" });
    expect((await api("/auth/login")).status).toBe(412);
  });

  test("an API token still narrows whoever presents it", async () => {
    const permissions = [{ plugin: "notes", operations: ["echo"] }];
    const { json } = await api("/tokens", { body: { name: "a", permissions } });
    const call = (at) =>
      apiOf(daemon, bearer(json.token))(["/notes/echo?text=a", "/notes/list"][at]);
    expect(await statuses(2, call)).toEqual([200, 403]);
  });

  test("a forwarded address is ignored", async () => {
    const me = (at) =>
      api("/auth/me", { headers: { ...bearer("gst_api_x"), "x-forwarded-for": `192.0.2.${at}` } });
    expect(await statuses(4, me)).toEqual([401, 401, 401, 429]);
  });
});
