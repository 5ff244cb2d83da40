import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Page } from "playwright-core";
import { expect, test } from "vitest";
import { Browser } from "../support/browser.js";
import { inspect, sharedChromium } from "../support/chromium.js";
import { sharedDaemon, startDaemon } from "../support/daemon.js";
import { answer, newPkce, REDIRECT_URI } from "../support/mcp-login.js";
import { CHROMIUM, describeNeeding } from "../support/needs.js";
import { sharedOidcServer } from "../support/oidc-server.js";
import { writeBundle } from "../support/ui-bundle.js";
import { sharedUpstream } from "../support/upstream-server.js";

const HOSTILE = '<img src=x onerror="window.ran=1"><script>window.ran=1</script>';
const SITES = [
  { id: "eu-1", name: "Acme Europe" },
  { id: "us-1", name: "Acme America" },
];
const text = { type: "string" };
const TICKET = {
  type: "object",
  required: ["subject", "priority"],
  properties: {
    subject: { ...text, description: "One line that says what is wrong." },
    priority: { ...text, enum: ["low", "normal", "urgent"], default: "normal" },
    customerId: { type: "integer" },
    tags: { type: "array", items: text },
    requester: { type: "object", properties: { email: text, notify: { type: "boolean" } } },
  },
};

const button = (page: Page, name: string) => page.getByRole("button", { name, exact: true });
const link = (page: Page, name: string | RegExp) => page.getByRole("link", { name, exact: true });
const field = (page: Page, label: string) => page.getByLabel(label, { exact: true });
const confirm = (page: Page, name: string) =>
  page.getByRole("dialog").getByRole("button", { name, exact: true }).click();

describeNeeding("plugins, tokens and the reference in the console", [CHROMIUM], () => {
  const sso = sharedOidcServer();
  /** A vendor: its consent page, its token endpoint and its API. */
  const vendor = sharedUpstream(({ path, query }) => {
    if (path === "/token") return { body: { access_token: "vendor-token", token_type: "bearer" } };
    if (path === "/sites") return { body: SITES };
    if (path === "/favicon.ico") return { status: 204 };
    if (path !== "/consent") return { status: 201, body: '{"id":9007199254740993}' };
    const back = `${query.get("redirect_uri")}?state=${query.get("state")}`;
    const body = `<a href="${back}&code=c">Allow</a> <a href="${back}&error=access_denied">Deny</a>`;
    return { headers: { "content-type": "text/html" }, body };
  });

  const file = (name: string, content: string) => {
    writeFileSync(join(daemon.home, name), content);
    return join(daemon.home, name);
  };
  const rest = (operations: object[], base = "") => ({
    source: "api",
    surfaces: { rest: { baseUrl: vendor.url + base, operations } },
  });
  const tracker = () => ({
    ...rest([{ name: "issues", method: "GET", path: "/issues" }], "/{site}"),
    displayName: "Tracker",
    description: "Issues and sprints, with your own login.",
    config: { clientId: "id", clientSecret: "dummy" },
    connections: {
      default: {
        auth: {
          type: "oauth2",
          authorizationUrl: `${vendor.url}/consent`,
          tokenUrl: `${vendor.url}/token`,
        },
        params: { site: { required: true, from: "discovery" } },
        discovery: {
          ...{ url: `${vendor.url}/sites`, idPath: "id", namePath: "name" },
          metadata: { site: "id" },
        },
      },
    },
  });
  function helpdesk() {
    const post = {
      operationId: "createTicket",
      summary: "Open a ticket",
      requestBody: { required: true, content: { "application/json": { schema: TICKET } } },
      responses: { 201: { description: "The ticket." } },
    };
    const document = {
      ...{ openapi: "3.1.0", info: { title: "Helpdesk", version: "1" } },
      paths: { "/tickets": { post } },
    };
    return {
      source: "api",
      displayName: "Helpdesk",
      description: "Read and answer your customers' tickets.",
      surfaces: {
        openapi: {
          document: file("helpdesk.json", JSON.stringify(document)),
          baseUrl: `${vendor.url}/{team}`,
        },
      },
      connections: {
        default: {
          auth: { type: "manual", credentials: [{ name: "key", label: "API key" }] },
          params: { team: { required: true, description: "As in your helpdesk's address." } },
        },
      },
    };
  }
  function hostile() {
    const icon = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 8 8" onload="top.ran=1">
      <script>top.ran=1</script><image href="${vendor.url}/leak" width="1" height="1"/>
      <circle cx="4" cy="4" r="4" fill="teal"/></svg>`;
    const parameters = [{ name: "q", type: "string", description: HOSTILE }];
    return {
      ...rest([{ name: "look", method: "GET", path: "/", description: HOSTILE, parameters }]),
      ...{ displayName: "<b>Odd</b>", description: HOSTILE, iconFile: file("icon.svg", icon) },
    };
  }
  const ownPages = () => ({
    source: writeBundle(join(daemon.home, "pages"), {
      "index.html": '<link rel="icon" href="data:,"><h1>All reports</h1>',
    }),
  });
  const reports = Array.from({ length: 1100 }, (_, n) => ({
    ...{ name: `report${n}`, method: "GET", path: `/reports/${n}` },
    description: `Read report number ${n}.`,
  }));
  const daemon = sharedDaemon(() => ({
    overlay: {
      server: { public: { host: "127.0.0.1" } },
      providers: {
        ui: { pages: ownPages() },
        agent: null,
        authentication: { sso: { source: "oidc", config: sso.config } },
      },
      plugins: {
        ...{ notes: null, helpdesk: helpdesk(), tracker: tracker(), odd: hostile() },
        warehouse: {
          ...rest(reports),
          displayName: "Warehouse",
          description: "Every report.",
          ui: { path: "/reports", bundle: "pages" },
        },
      },
    },
  }));
  const openTab = sharedChromium();

  async function visit(path: string) {
    const browser = new Browser();
    await sso.logIn(`${daemon.url}/api/v1/auth/login`, { email: "ada@example.com" }, { browser });
    const tab = await openTab();
    const value = browser.cookie("session_token") ?? "";
    await tab.page.context().addCookies([{ name: "session_token", value, url: daemon.url }]);
    await tab.page.goto(daemon.url + path);
    return { ...tab, browser };
  }

  test("a plugin is connected by hand, called from a form, and disconnected", async () => {
    const { page } = await visit("/plugins");
    await link(page, "Warehouse").waitFor();
    await inspect(page, "plugins");
    await field(page, "Search plugins").fill("customers");
    expect(await page.getByRole("article").count()).toBe(1);
    await link(page, "Helpdesk").click();
    for (const [opener, name] of [
      ["Connect", "default"],
      ["Add an account", "work"],
    ] as const) {
      await button(page, opener).click();
      await field(page, "team").fill(`${name}-team`);
      await field(page, "API key").fill(`${name}-key`);
      await field(page, "Account name").fill(name);
      if (name === "work") await inspect(page, "connect");
      await confirm(page, "Connect");
      await page.getByRole("dialog").waitFor({ state: "detached" });
    }
    await page.getByText("Helpdesk is connected.").waitFor();
    await inspect(page, "plugin");

    await link(page, /createTicket/).click();
    await field(page, "customerId").fill("9007199254740993");
    await button(page, "Run").click();
    await page.getByText("This is required.").waitFor();
    await page.getByText(/too large to keep exactly/).waitFor();
    expect(vendor.requests).toEqual([]);
    expect(await field(page, "subject").and(page.locator(":focus")).count()).toBe(1);

    await field(page, "subject").fill("It's broken");
    await field(page, "customerId").fill("42");
    await button(page, "Add to tags").click();
    await field(page, "tags[0]").fill("billing");
    await button(page, "Set requester").click();
    await field(page, "requester.notify").selectOption("false");
    const input = {
      ...{ subject: "It's broken", priority: "normal", customerId: 42 },
      ...{ tags: ["billing"], requester: { notify: false } },
    };
    await link(page, "API token").click();
    await page.goBack();
    await button(page, "Edit as JSON").click();
    expect(JSON.parse(await field(page, "Input as JSON").inputValue())).toEqual(input);
    await button(page, "Edit as a form").click();
    await field(page, "Account").selectOption("work");
    await button(page, "Run").click();
    await page.getByText("Status 201").waitFor();
    await page.getByText('"id": 9007199254740993').waitFor();
    expect(vendor.last).toMatchObject({
      path: "/work-team/tickets",
      headers: { authorization: "Bearer work-key" },
      json: input,
    });
    await page.getByText(/^curl .*createTicket\?_instance=work/).waitFor();
    await page.getByRole("heading", { level: 1 }).scrollIntoViewIfNeeded();
    await inspect(page, "operation");

    await link(page, "Helpdesk").click();
    for (const _ of ["default", "work"]) {
      await button(page, "Disconnect").first().click();
      await confirm(page, "Disconnect");
      await page.getByRole("dialog").waitFor({ state: "detached" });
    }
    await page.getByText("Not connected", { exact: true }).waitFor();
  });

  async function consent(page: Page, decision: string) {
    await button(page, "Connect").click();
    await confirm(page, "Continue");
    await link(page, decision).click();
  }

  test("OAuth ends on the plugin's page, with a refusal or a choice of accounts", async () => {
    const { page } = await visit("/plugins/tracker");
    await consent(page, "Deny");
    await page
      .getByRole("alert")
      .getByText(/access_denied/)
      .waitFor();
    await consent(page, "Allow");
    await page.getByLabel("Acme America").check();
    await inspect(page, "candidates");
    await confirm(page, "Connect");
    await page.getByText("Tracker is connected.").waitFor();
    expect(page.url()).toBe(`${daemon.url}/plugins/tracker`);
    await link(page, /issues/).click();
    await button(page, "Run").click();
    await page.getByText("Status 201").waitFor();
    expect(vendor.last).toMatchObject({
      path: "/us-1/issues",
      headers: { authorization: "Bearer vendor-token" },
    });
  });

  test("a tab that logged in with a token finishes OAuth with a ticket", async () => {
    const token = await daemon.token("--subject", "service_account:reports");
    const { page } = await openTab();
    await page.goto(`${daemon.url}/plugins/tracker`);
    await page
      .getByText(/API token/)
      .first()
      .click();
    await field(page, "API token").fill(token);
    await page.keyboard.press("Enter");
    await button(page, "Connect").click();
    await confirm(page, "Continue");
    const [other] = await Promise.all([
      page.context().waitForEvent("page"),
      link(page, "Give access in a new tab").click(),
    ]);
    await link(other, "Allow").click();
    await field(page, "Ticket").fill(await other.locator("code").innerText());
    await confirm(page, "Connect");
    await page.getByLabel("Acme Europe").check();
    await confirm(page, "Connect");
    await page.getByText("Tracker is connected.").waitFor();
    expect((await daemon.as(token).client.plugins.invoke("tracker", "issues")).status).toBe(201);
  });

  test("without login, OAuth comes back from another site too, and tokens are explained", async () => {
    const plugins = { notes: null, tracker: tracker() };
    const { url } = await startDaemon({ overlay: { providers: { agent: null }, plugins } });
    const { page } = await openTab();
    await page.goto(`${url.replace("127.0.0.1", "localhost")}/plugins/tracker`);
    await consent(page, "Allow");
    await page.getByLabel("Acme Europe").check();
    await confirm(page, "Connect");
    await page.getByText("Tracker is connected.").waitFor();
    await link(page, "API tokens").click();
    await page.getByText("No tokens yet").waitFor();
    expect(await page.getByText(/This daemon has no login/).isVisible()).toBe(true);
    await inspect(page, "tokens-no-login");
  });

  test("a plugin's icon and words stay inert, and its last operation of 1,100 is found", async () => {
    const { page } = await visit("/plugins");
    const card = page.getByRole("article", { name: "<b>Odd</b>" });
    await expect.poll(() => card.locator("img").evaluate((one) => one.naturalWidth)).toBeTruthy();
    await card.getByText(HOSTILE).waitFor();
    await link(page, "<b>Odd</b>").click();
    await link(page, /look/).getByText(HOSTILE).click();
    await field(page, "q").waitFor();
    expect(await page.getByText(HOSTILE).count()).toBe(2);
    await link(page, "API reference").click();
    await link(page, "Plugin: odd").click();
    await link(page, /^POST/).click();
    await expect.poll(() => page.getByText(HOSTILE).count()).toBe(2);
    expect([await page.evaluate("window.ran"), vendor.requests]).toEqual([undefined, []]);

    await link(page, "Plugins").click();
    await link(page, "Warehouse").click();
    await button(page, "Show more (1,050 left)").waitFor();
    await field(page, "Search operations").fill("number 999");
    await page.getByText("1 of 1,100").waitFor();
    await field(page, "Search operations").fill("report1099");
    await link(page, /report1099/).waitFor();
    await link(page, "Open Warehouse").click();
    await page.getByRole("heading", { name: "All reports" }).waitFor();
  });

  async function grantMcpClient(browser: Browser, name: string) {
    const metadata = await fetch(`${daemon.url}/.well-known/oauth-authorization-server`);
    const at = await metadata.json();
    const registered = await fetch(at.registration_endpoint, {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify({
        ...{ client_name: name, redirect_uris: [REDIRECT_URI] },
        token_endpoint_auth_method: "none",
      }),
    });
    const { verifier, challenge } = newPkce();
    const client = { client_id: (await registered.json()).client_id, redirect_uri: REDIRECT_URI };
    const query = new URLSearchParams({
      ...{ ...client, response_type: "code" },
      ...{ code_challenge: challenge, code_challenge_method: "S256" },
    });
    const given = await answer(
      browser,
      await browser.visit(`${at.authorization_endpoint}?${query}`),
    );
    const body = new URLSearchParams({
      ...{ ...client, grant_type: "authorization_code" },
      ...{ code: given.get("code") ?? "", code_verifier: verifier },
    });
    expect((await fetch(at.token_endpoint, { method: "POST", body })).status).toBe(200);
  }

  test("a narrowed token is made, shown once and revoked, beside an MCP client's grant", async () => {
    const { page, browser } = await visit("/tokens");
    await grantMcpClient(browser, "Desktop assistant");
    await button(page, "New token").click();
    await field(page, "Name").fill("Dashboard");
    await field(page, "Lifetime").selectOption("7 days");
    await field(page, "Narrow it to some plugins").check();
    await field(page, "Warehouse").check();
    await field(page, "All operations").uncheck();
    await confirm(page, "Create");
    await page.getByText("Choose at least one operation of warehouse").waitFor();
    await field(page, "Search operations").fill("report107");
    await field(page, "report107").check();
    await inspect(page, "new-token");
    await confirm(page, "Create");
    const { client } = daemon.as(await page.getByText(/^gst_api_/).innerText());
    const { permissions, expiresAt = "" } = await client.auth.me();
    expect(permissions).toEqual([{ plugin: "warehouse", operations: ["report107"] }]);
    expect((Date.parse(expiresAt) - Date.now()) / 86_400_000).toBeCloseTo(7, 1);
    await page.getByRole("row", { name: /Desktop assistant MCP client/ }).waitFor();
    await inspect(page, "tokens");

    await page.reload();
    const row = page.getByRole("row", { name: /Dashboard/ });
    await row.getByRole("button", { name: "Revoke" }).click();
    expect(await page.content()).not.toContain("gst_api_");
    await confirm(page, "Revoke");
    await row.waitFor({ state: "detached" });
    await expect(client.auth.me()).rejects.toMatchObject({ code: "unauthenticated" });
  });

  test("the reference is searched, linked to and downloaded", async () => {
    const { page } = await visit("/reference");
    await link(page, "Agents").waitFor();
    await inspect(page, "reference");
    const [download] = await Promise.all([
      page.waitForEvent("download"),
      button(page, "Download OpenAPI").click(),
    ]);
    const { paths } = JSON.parse(readFileSync(await download.path(), "utf8"));
    expect(Object.keys(paths)).toContain("/api/v1/helpdesk/createTicket");

    await field(page, "Search routes").fill("post /api/v1/tokens");
    await link(page, /^POST \/api\/v1\/tokens/).click();
    await page.reload();
    const body = page.getByRole("region", { name: "Body" });
    await body.getByText("Inside permissions").click();
    await body.getByText("Without this, every operation of the plugin.").waitFor();
    await page.getByRole("region", { name: "Reply" }).getByText("The secret.").waitFor();
    await inspect(page, "route");
  });
});
