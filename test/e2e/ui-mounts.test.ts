import { createHash } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { brotliDecompressSync, gunzipSync } from "node:zlib";
import { beforeAll, describe, expect, test } from "vitest";
import { OWN_ROOTS } from "../../internal/config/mounts.js";
import { daemonForTest, sharedDaemon } from "../support/daemon.js";
import { bearer } from "../support/http.js";
import { sharedOidcServer } from "../support/oidc-server.js";
import { runGestaltd } from "../support/run-node.js";
import { seeded } from "../support/seeded.js";
import { writeBundle } from "../support/ui-bundle.js";

const SCRIPT = `console.log("${"compress me ".repeat(100)}")`;
const LARGE = "x".repeat(9 * 2 ** 20);
const BOSS = ["boss"];
const NAVIGATE = { accept: "text/html" };

const oidc = sharedOidcServer();
const daemon = sharedDaemon(() => {
  const bundle = (name: string, ...rest) => writeBundle(join(daemon.home, name), ...rest);
  const open = bundle("open", {
    "index.html": "<p>open</p><script>go()</script>",
    "docs/index.html": "docs",
    "assets/app-B3xKq_9a.js": SCRIPT,
    "plain.css": "a{}",
    "large.bin": LARGE,
    ".env": "SECRET",
  });
  const team = bundle(
    "team",
    {
      "index.html": "SECRET home",
      "help/index.html": "help",
      "assets/app-B3xKq_9a.js": SCRIPT,
      "pay/index.html": "SECRET list",
      "pay/slips.json": '"SECRET slips"',
      "pay/open/rates.txt": "rates",
      "plan.html": "SECRET plan",
      ".git/config": "SECRET git",
    },
    [
      { path: "/", allowedRoles: BOSS },
      { path: "/pay/*", allowedRoles: BOSS },
      { path: "/pay/open/*" },
      { path: "/plan.html", allowedRoles: BOSS },
    ],
  );
  writeFileSync(join(team, "outside.txt"), "SECRET outside");
  symlinkSync("../outside.txt", join(team, "dist/link.txt"));
  symlinkSync("..", join(team, "dist/up"));
  symlinkSync("pay", join(team, "dist/alias"));
  const members = [
    { email: "boss@example.com", role: "boss" },
    ...["boss", "clerk", "root"].map((role) => ({ subjectID: `user:${role}`, role })),
  ];
  const pages = { "index.html": "for users", "admin.html": "for operators", "keys.txt": "keys" };
  return {
    overlay: {
      server: {
        admin: { authorizationPolicy: "staff", allowedRoles: ["boss", "root"], ui: "ops" },
      },
      authorization: { policies: { staff: { members } } },
      providers: {
        agent: null,
        authentication: { sso: { source: "oidc", config: oidc.config } },
        ui: {
          open: { source: open, path: "/open" },
          team: { source: team, path: "/team", authorizationPolicy: "staff" },
          notes: { source: bundle("pages", { "index.html": "notes" }) },
          ops: { source: bundle("ops", pages, [{ path: "/keys.txt", allowedRoles: ["root"] }]) },
        },
      },
      plugins: { notes: { authorizationPolicy: "staff", ui: { path: "/n", bundle: "notes" } } },
    },
  };
});

const as = {};
beforeAll(async () => {
  const boss = await daemon.token("--subject", "user:boss");
  as.boss = bearer(boss);
  for (const name of ["clerk", "guest"])
    as[name] = bearer(await daemon.token("--subject", `user:${name}`));
  const narrowed = await daemon.as(boss).client.tokens.create({ name: "n", scopes: "notes" });
  as.narrowed = bearer(narrowed.token);
  as.admin = daemon.as(boss).client.admin;
});

/** Sends the path exactly as it is spelt, which a URL would not. */
async function get(path: string, headers = {}, { method = "GET", url = daemon.url } = {}) {
  const [response] = await once(request(url, { path, method, headers }).end(), "response");
  const bytes = await buffer(response);
  return { status: response.statusCode, headers: response.headers, bytes, text: bytes.toString() };
}

describe("serving", () => {
  test("the console is at the root, under a policy that admits nothing inline", async () => {
    const { status, headers, text } = await get("/chat/some.thing", NAVIGATE);
    expect([status, headers["cache-control"]]).toEqual([200, "public, no-cache"]);
    expect(headers["content-security-policy"]).toMatch(/^default-src 'none'; script-src 'self';/);
    expect(headers["content-security-policy"]).not.toContain("unsafe");
    const [, script] = /src="\.(\/assets\/[^"]+)"/.exec(text) ?? [];
    expect((await get(script)).headers["cache-control"]).toContain("immutable");
    expect(daemon.stderr).toContain(`${daemon.url}/ to chat`);
  });

  test.each([
    ["GET", "/api/v1/a/b/c", NAVIGATE, 404],
    ["GET", "/%61pi/nothing", NAVIGATE, 404],
    ["GET", "/admin/api/v1/nothing", NAVIGATE, 404],
    ["GET", "/.well-known/nothing", NAVIGATE, 404],
    ["GET", "/api/v1/auth/logout/x", NAVIGATE, 404],
    ["GET", "/token", NAVIGATE, 405],
    ["POST", "/health", NAVIGATE, 405],
    ["POST", "/chat", NAVIGATE, 404],
    ["GET", "/chat", { accept: "*/*" }, 404],
    ["GET", "/chat", { ...NAVIGATE, "sec-fetch-dest": "script" }, 404],
    ["GET", "/assets/gone.js", NAVIGATE, 404],
    ["GET", "/admin.html", NAVIGATE, 404],
    ["GET", "/open/.env", NAVIGATE, 404],
  ])("%s %s with %j gets no page", async (method, path, sent, expected) => {
    const { status, headers } = await get(path, sent, { method });
    expect([status, headers["cache-control"]]).toEqual([expected, "no-store"]);
    expect(headers["content-type"]).toContain("problem+json");
  });

  test("no route of the daemon is under a path that a mount may take", async () => {
    const { paths } = JSON.parse((await get("/api/v1/openapi.json", as.boss)).text);
    const roots = new Set(Object.keys(paths).map((path) => path.split("/")[1]));
    expect(roots).toContain("api");
    expect(OWN_ROOTS).toEqual(expect.arrayContaining([...roots]));
  });

  test("a folder gets its final slash, on this site however it was spelt", async () => {
    expect((await get("/open?a=1")).headers.location).toBe("/open/?a=1");
    expect((await get("//open//docs")).headers.location).toBe("/open/docs/");
    expect((await get("/open/docs/")).text).toBe("docs");
  });

  test("another's page may run the inline scripts that it has on disk", async () => {
    const policy = (await get("/open/")).headers["content-security-policy"];
    const hash = createHash("sha256").update("go()").digest("base64");
    expect(policy).toContain(`script-src 'self' 'wasm-unsafe-eval' 'sha256-${hash}';`);
    expect(policy).toContain("frame-ancestors 'none'");
  });

  test("a file is revalidated until it changes", async () => {
    const { headers } = await get("/open/plain.css");
    expect(headers).toMatchObject({
      "content-type": "text/css; charset=utf-8",
      "cache-control": "public, no-cache",
    });
    const known = { "if-none-match": `"other", ${headers.etag}` };
    expect(await get("/open/plain.css", known)).toMatchObject({ status: 304, text: "" });
    writeFileSync(join(daemon.home, "open/dist/plain.css"), "b{ }");
    expect(await get("/open/plain.css", known)).toMatchObject({ status: 200, text: "b{ }" });
  });

  test("hashed files last, privately if they are guarded, and are compressed", async () => {
    const path = "/assets/app-B3xKq_9a.js";
    const br = await get(`/open${path}`, { "accept-encoding": "gzip, br" });
    expect(brotliDecompressSync(br.bytes).toString()).toBe(SCRIPT);
    expect(br.headers).toMatchObject({
      "cache-control": "public, max-age=31536000, immutable",
      vary: "Accept-Encoding",
    });
    const gzip = await get(`/team${path}`, { ...as.clerk, "accept-encoding": "br;q=0, gzip" });
    expect(gunzipSync(gzip.bytes).toString()).toBe(SCRIPT);
    expect(gzip.headers["cache-control"]).toBe("private, max-age=31536000, immutable");
  });

  test.each([
    ["/open/assets/app-B3xKq_9a.js", SCRIPT.length],
    ["/open/large.bin", LARGE.length],
  ])("HEAD of %s has the headers of GET", async (path, length) => {
    const [whole, head] = [await get(path), await get(path, {}, { method: "HEAD" })];
    expect([whole.bytes.length, head.bytes.length]).toEqual([length, 0]);
    const { etag, "content-type": type } = whole.headers;
    expect(head.headers).toMatchObject({
      etag,
      "content-type": type,
      "content-length": `${length}`,
    });
  });
});

describe("guards", () => {
  test.each([
    ["/team/help/", { nobody: 401, guest: 403, narrowed: 403, clerk: 200, boss: 200 }],
    ["/team/pay/slips.json", { nobody: 401, clerk: 403, boss: 200 }],
    ["/team/pay/open/rates.txt", { guest: 403, clerk: 200 }],
    ["/team/pay/absent.json", { nobody: 401, clerk: 403, boss: 404 }],
    ["/team/index.html", { clerk: 403, boss: 200 }],
    ["/team/link.txt", { boss: 404 }],
    ["/admin/", { nobody: 401, clerk: 403, narrowed: 403, boss: 200 }],
    ["/admin/keys.txt", { boss: 403 }],
  ])("%s", async (path, expected) => {
    for (const [who, status] of Object.entries(expected))
      expect((await get(path, as[who])).status, who).toBe(status);
  });

  test("no spelling of a path gets around a role, or out of the bundle", async () => {
    const random = seeded(11);
    const pick = <T>(list: readonly T[]) => list[random(list.length)];
    const targets = [
      ...["", "index.html", "pay", "pay/index.html", "pay/slips.json", "plan.html", "made-up"],
      ...["alias/slips.json", "link.txt", "up/outside.txt", "../outside.txt", ".git/config"],
      "pay/open/../slips.json",
    ];
    const encode = (text: string) => `%${text.charCodeAt(0).toString(16)}`;
    const slashes = [
      "//",
      "/./",
      "/help/../",
      "/help/%2e%2e/",
      "%2f",
      "\\",
      "%5c",
      "/%00/",
      "%252f",
    ];
    const endings = [
      "/",
      "//",
      "/.",
      "/..",
      "%00",
      "%00.js",
      ".",
      "%20",
      ";a",
      "?a=/help",
      "#/help",
    ];
    const respell = (text: string) => {
      if (text === "/") return random(4) ? text : pick(slashes);
      return random(12)
        ? text
        : pick([text.toUpperCase(), encode(text), `%25${encode(text).slice(1)}`]);
    };
    let reached = 0;
    for (let round = 0; round < 400; round++) {
      const spelt = [...`/${pick(targets)}`].map(respell).join("");
      const path = `/team${spelt}${random(3) ? "" : pick(endings)}`;
      const accept = random(2) ? NAVIGATE : {};
      const [clerk, boss] = await Promise.all(
        [as.clerk, as.boss].map((who) => get(path, { ...who, ...accept })),
      );
      expect(clerk.text, path).not.toContain("SECRET");
      expect(boss.text, path).not.toMatch(/SECRET (outside|git)/);
      expect(Math.max(clerk.status, boss.status), path).toBeLessThan(500);
      if (boss.text.includes("SECRET")) reached++;
    }
    expect(reached).toBeGreaterThan(50);
  });

  test("a browser is sent to the login and back", async () => {
    const { status, headers } = await get("/team/plan.html?week=3", NAVIGATE);
    expect([status, headers["cache-control"]]).toEqual([302, "no-store"]);
    const page = await oidc.logIn(daemon.url + headers.location, { email: "boss@example.com" });
    expect([page.url.href, page.text]).toEqual([
      `${daemon.url}/team/plan.html?week=3`,
      "SECRET plan",
    ]);
  });

  test("a browser without the role is told so, and audited", async () => {
    const { status, text } = await get("/team/PAY", { ...as.clerk, ...NAVIGATE });
    expect([status, text]).toEqual([403, expect.stringContaining("needs the role &#34;boss&#34;")]);
    await expect
      .poll(() => daemon.logs())
      .toContainEqual(expect.objectContaining({ operation: "ui /team", allowed: false }));
  });

  test("a plugin's pages follow its grants, which open no other mount", async () => {
    const plugins = JSON.parse((await get("/api/v1/integrations", as.clerk)).text);
    expect(plugins).toContainEqual(expect.objectContaining({ name: "notes", mountedPath: "/n" }));
    expect((await get("/n/", as.guest)).status).toBe(403);
    await as.admin.authorization.plugins.members.put("notes", {
      subjectId: "user:guest",
      role: "clerk",
    });
    expect((await get("/n/", as.guest)).text).toBe("notes");
    expect((await get("/team/help/", as.guest)).status).toBe(403);
  });

  test("a visit says who you are, and is no error for nobody", async () => {
    const visit = async (who) => JSON.parse((await get("/api/v1/auth/visit", who)).text);
    expect(await visit(as.boss)).toMatchObject({
      admin: true,
      adminUrl: "/admin",
      consoleUrl: "/",
    });
    expect(await visit(as.narrowed)).toMatchObject({
      me: { subjectId: "user:boss" },
      admin: false,
    });
    expect(await visit(as.clerk)).not.toHaveProperty("adminUrl");
    expect(Object.keys(await visit(bearer("gst_api_x"))).sort()).toEqual([
      ...["admin", "consoleUrl", "info", "management"],
    ]);
    expect((await get("/admin/", as.boss)).text).toBe("for operators");
  });
});

test("releases of pages are pinned and served, behind a proxy's path and a management listener", async () => {
  const other = daemonForTest();
  const folder = (name: string) => join(other.home, name);
  writeBundle(folder("pages"), { "index.html": '<base href="/">released' });
  mkdirSync(folder("plugin"));
  writeBundle(folder("plugin/ui"), { "index.html": "the plugin's" });
  writeFileSync(folder("plugin/main.js"), "");
  const rest = {
    baseUrl: "http://127.0.0.1:1",
    operations: [{ name: "a", method: "GET", path: "/" }],
  };
  const spec = { ui: { path: "ui/manifest.yaml" }, surfaces: { rest } };
  const head = { kind: "plugin", source: "example.com/p", version: "1.0.0" };
  writeFileSync(
    folder("plugin/manifest.yaml"),
    JSON.stringify({ ...head, release: { include: [] }, spec }),
  );
  for (const name of ["pages", "plugin"]) {
    const flags = ["--path", name, "--version", "2.0.0", "--output", `${name}-out`];
    expect(await runGestaltd(other.home, "provider", "release", ...flags)).toMatchObject({
      status: 0,
    });
    rmSync(folder(name), { recursive: true });
  }
  const overlay = {
    server: { baseUrl: "http://localhost/g", management: { port: 0 } },
    providers: {
      agent: null,
      ui: { pages: { source: "./pages-out/provider-release.yaml", path: "/r" } },
    },
    plugins: { p: { source: "./plugin-out/provider-release.yaml", ui: { path: "/p" } } },
  };
  await expect(other.start({ overlay, flags: ["--locked"] })).rejects.toThrow("does not pin it");
  expect(await other.run(["init"])).toMatchObject({ status: 0 });
  const lock = JSON.parse(readFileSync(folder(".gestaltd/gestalt.lock.json"), "utf8"));
  expect(lock.providers.ui.pages).toMatchObject({ runtime: "ui", version: "2.0.0" });

  await other.start();
  expect((await get("/r", {}, other)).text).toBe('<base href="/g/r/" data-daemon="/g" />released');
  expect((await get("/p/", {}, other)).text).toBe("the plugin's");
  expect((await get("/admin", NAVIGATE, other)).text).toContain("on the management listener");
  const { management } = other;
  expect((await get("/admin", {}, management)).text).toContain('<base href="/admin/"');
  expect((await get("/r/", NAVIGATE, management)).status).toBe(404);
  expect((await other.client.auth.visit()).adminUrl).toBe(`${management.url}/admin`);
  expect((await get("/admin/api/v1/visit", { via: "proxy" }, management)).status).toBe(403);
});
