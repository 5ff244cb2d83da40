import type { Locator, Page } from "playwright-core";
import { beforeAll, expect, test } from "vitest";
import { Browser } from "../support/browser.js";
import { inspect, sharedChromium } from "../support/chromium.js";
import { sharedDaemon } from "../support/daemon.js";
import { allReady, hostedIn } from "../support/hosted.js";
import { apiOf, bearer } from "../support/http.js";
import { CHROMIUM, describeNeeding } from "../support/needs.js";
import { sharedOidcServer } from "../support/oidc-server.js";

const ADA = { email: "ada@example.com", name: "Ada" };
const CY = { email: "cy@example.com", name: "Cy <b>" };
const SECRET = "a-mainframe-password";
const GROUP = "r&d/100%25 #1";

describeNeeding("the operators' pages", [CHROMIUM], () => {
  const oidc = sharedOidcServer();
  const daemon = sharedDaemon(() => ({
    sources: { moody: "plugin:test/fixtures/moody-plugin.ts" },
    overlay: {
      server: { admin: { authorizationPolicy: "admins" } },
      authorization: {
        policies: {
          admins: { members: [{ email: ADA.email, role: "admin" }] },
          staff: { members: [{ group: "support", role: "reader" }] },
        },
      },
      providers: {
        agent: null,
        authentication: { oidc: { source: "oidc", config: oidc.config } },
      },
      runtime: { providers: { bubblewrap: null, here: { driver: "local" } } },
      plugins: {
        httpbin: null,
        notes: {
          authorizationPolicy: "staff",
          allowedOperations: { list: {}, add: { allowedRoles: ["editor"] } },
        },
        moody: { source: "./moody", config: { secret: SECRET }, ...hostedIn("here") },
      },
    },
  }));
  const openTab = sharedChromium();

  let ada: string;
  let cy: string;
  async function logIn(account: typeof ADA): Promise<string> {
    const browser = new Browser();
    await oidc.logIn(`${daemon.url}/api/v1/auth/login`, account, { browser });
    return browser.cookie("session_token") ?? "";
  }
  beforeAll(async () => {
    [ada, cy] = [await logIn(ADA), await logIn(CY)];
    await allReady(daemon.as(ada));
  });

  const call = async (token: string, path: string, body: object = {}) =>
    (await apiOf(daemon, bearer(token))(path, { body })).status;
  const addNote = (token: string) => call(token, "/notes/add", { text: "milk" });

  async function open(path: string) {
    const tab = await openTab();
    await tab.page.context().addCookies([{ name: "session_token", value: ada, url: daemon.url }]);
    await tab.page.goto(`${daemon.url}/admin${path}`);
    return tab;
  }
  const click = (within: Page | Locator, name: string) =>
    within.getByRole("button", { name, exact: true }).click();
  const follow = (within: Page | Locator, name: string) =>
    within.getByRole("link", { name, exact: true }).click();
  const fill = (page: Page, label: string, value: string) =>
    page.getByLabel(label, { exact: true }).fill(value);
  const row = (page: Page, hasText: string) => page.getByRole("row").filter({ hasText });
  const region = (page: Page, name: string) => page.getByRole("region", { name, exact: true });
  const shows = (locator: Locator, text: string | RegExp) =>
    expect.poll(() => locator.innerText()).toMatch(text);
  async function confirm(page: Page, name: string) {
    await click(page.getByRole("dialog"), name);
    await page.getByRole("dialog").waitFor({ state: "detached" });
  }

  test("the overview says when there were no calls, and draws those made before it opened", async () => {
    const { page } = await open("");
    await shows(region(page, "Operations"), "No operation was called");
    for (const ms of [1, 2, 5, 10, 30, 120]) await call(cy, "/moody/wait", { ms });
    for (let made = 0; made < 2; made++) await call(cy, "/moody/throw");

    await page.reload();
    await shows(region(page, "Busiest operations"), /moody.wait\s+6\s+0/);
    await shows(region(page, "Most failing operations"), /moody.throw\s+2\s+2/);
    const errors = page.getByRole("slider", { name: "Errors of operations" });
    expect(await errors.getAttribute("aria-valuetext")).toBe("Whole period: Failed 25%");
    await errors.press("Home");
    expect(await errors.getAttribute("aria-valuetext")).toMatch(/^[\d:]+ to [\d:]+: Failed /);
    await inspect(page, "overview");
  });

  test("a change of members takes effect, and shows in the check and the audit log", async () => {
    const { page, allow } = await open("/members");
    await shows(row(page, ADA.email), "Read-only");
    await inspect(page, "members");
    await follow(page, "notes");
    expect(await addNote(cy)).toBe(403);

    allow(/status of 409/);
    await click(page, "Add member");
    await page.getByLabel("Who").selectOption("group");
    await fill(page, "Group", "support");
    await fill(page, "Role", "reader");
    await click(page, "Add");
    await shows(page.getByRole("alert").or(page.getByRole("status")), "is a static member");
    await inspect(page, "members-add");
    await page.getByLabel("Who").selectOption("email");
    await fill(page, "Email address", CY.email);
    await confirm(page, "Add");
    expect([await call(cy, "/notes/list"), await addNote(cy)]).toEqual([200, 403]);

    await follow(row(page, CY.email), "Check");
    await fill(page, "Operation", "add");
    await click(page, "Check");
    await shows(region(page, "Answer"), /Cy <b> may not call notes.add.*needs the role "editor"/);
    await follow(page, "See the members of notes");
    await click(row(page, CY.email), "Change role");
    await fill(page, "Role", "editor");
    await confirm(page, "Save");
    expect(await addNote(cy)).toBe(200);
    await inspect(page, "members-plugin");
    await page.goBack();
    await shows(region(page, "Answer"), "Cy <b> is granted the role editor for the plugin notes.");

    await page.goForward();
    await click(row(page, CY.email), "Remove");
    await confirm(page, "Remove");
    expect(await addNote(cy)).toBe(403);

    await follow(page, "Audit log");
    await row(page, "plugin.member.delete").waitFor();
    await inspect(page, "audit");
    await fill(page, "Operation", "plugin.member.put");
    await fill(page, "Subject or address", ADA.email);
    await fill(page, "From", "2020-01-01T00:00");
    await click(page, "Search");
    await page.reload();
    await expect.poll(() => row(page, "plugin.member.").count()).toBe(3);
    expect(await page.getByLabel("From").inputValue()).toBe("2020-01-01T00:00");
    await click(row(page, `${CY.email} as editor`), "Details");
    await shows(page.getByRole("dialog"), /Credential\s+session/);
    await inspect(page, "audit-record");
  });

  test("the audit log comes in pages", async () => {
    await Promise.all(Array.from({ length: 55 }, () => call(cy, "/moody/mirror")));
    const { page } = await open("/audit?operation=mirror");
    await expect.poll(() => row(page, "moody.mirror").count()).toBe(50);
    await click(page, "Show more");
    await expect.poll(() => row(page, "moody.mirror").count()).toBe(55);
  });

  test("a group of any name gives its role, and the check follows the chain", async () => {
    const { page } = await open("/groups");
    await click(page, "New group");
    await fill(page, "Name", GROUP);
    await fill(page, "Email address", CY.email);
    await confirm(page, "Create");
    await page.reload();
    await row(page, CY.email).waitFor();
    await inspect(page, "group");
    const { members } = daemon.as(ada).client.admin.authorization.plugins;
    await members.put("notes", { group: GROUP, role: "editor" });
    expect(await addNote(cy)).toBe(200);

    await follow(page, "Check access");
    await fill(page, "Subject", CY.email);
    await click(page, "Check");
    await shows(page.getByRole("listitem").first(), `Cy <b> is in the group ${GROUP}.`);
    await inspect(page, "check");
    await follow(page, "Relationship");
    await fill(page, "Relation", "member");
    await fill(page, "Subject", CY.email);
    await fill(page, "Resource", "plugin_role:notes/editor");
    await click(page, "Check");
    await shows(
      region(page, "Answer"),
      `Everyone in the group ${GROUP} is granted the role editor`,
    );
    await inspect(page, "check-relationship");

    await follow(page, "Groups");
    await row(page, GROUP).waitFor();
    await inspect(page, "groups");
    await follow(page, GROUP);
    await click(page, "Delete group");
    await confirm(page, "Delete group");
    await shows(region(page, "Stored groups"), "No groups yet");
    expect(await addNote(cy)).toBe(403);
  });

  test("a service account gets a token, and is disabled and deleted", async () => {
    const { page } = await open("/users");
    await click(page, "New service account token");
    await fill(page, "Service account", "ci.example");
    await fill(page, "Token name", "deploy");
    await fill(page, "Plugins", "moody");
    await click(page, "Create");
    const token = await page.getByRole("dialog").locator("pre").innerText();
    await confirm(page, "Done");
    expect(await call(token, "/moody/mirror")).toBe(200);
    await inspect(page, "users");

    await fill(page, "Search", "CI.ex");
    await row(page, ADA.email).waitFor({ state: "detached" });
    await follow(page, "service_account:ci.example");
    await page.reload();
    await shows(row(page, "deploy"), "moody");
    await inspect(page, "user");
    await click(page, "Disable");
    await confirm(page, "Disable");
    expect(await call(token, "/moody/mirror")).toBe(401);
    await click(page, "Enable");
    await shows(region(page, "Service account"), "Active");
    await click(page, "Delete");
    await confirm(page, "Delete");
    await row(page, ADA.email).waitFor();
    await expect.poll(() => row(page, "ci.example").count()).toBe(0);
  });

  test("a provider that is killed shows its restart, why, and what it printed", async () => {
    const { page } = await open("/providers/plugin/moody");
    await shows(region(page, "Process"), /Restarts\s+0/);
    await call(cy, "/moody/print");
    await shows(page.getByRole("log"), "a line from the plugin");
    const { pid } = await daemon.as(ada).client.admin.providers.get("plugin", "moody");
    if (!pid) throw new Error("the plugin has no process");
    process.kill(pid, "SIGKILL");
    await shows(region(page, "Process"), /Ready.*Restarts\s+1.*killed by SIGKILL/s);
    await inspect(page, "provider");
    await follow(page.getByRole("main"), "Providers");
    await shows(row(page, "moody"), "SIGKILL");
    await inspect(page, "providers");

    await follow(page, "Runtimes");
    await row(page, "Running").waitFor();
    await inspect(page, "runtimes");
    await follow(row(page, "Failed"), "moody");
    await shows(page.getByRole("log"), "a line from the plugin");
    await inspect(page, "runtime-session");
  });

  test("the settings are searched, and hold no secret", async () => {
    const { page } = await open("/settings");
    await shows(region(page, "server"), /server.admin.authorizationPolicy\s+admins/);
    await inspect(page, "settings");
    expect(await page.content()).not.toContain(oidc.config.clientSecret);
    await fill(page, "Search", "MOODY secret");
    await shows(region(page, "plugins"), "plugins.moody.config.secret");
    expect(await region(page, "server").count()).toBe(0);
  });

  test("with no login or authorization provider, on a management listener, pages say so", async () => {
    await daemon.restart("SIGTERM", {
      overlay: {
        server: { management: { port: 0 } },
        providers: { agent: null, authorization: null },
        plugins: { httpbin: null },
      },
    });
    const { page } = await openTab();
    await page.goto(`${daemon.management.url}/admin`);
    const expected = {
      Overview: /Providers ready.*No operation was called/s,
      Runtimes: /No runtimes/,
      Groups: /no authorization provider/,
      Users: /has no login.*ada@example.com/s,
      "Check access": /Every subject may use every plugin/,
      Relationship: /no relationships to check/,
      Members: /has no login.*no authorization provider.*No plugin has a policy/s,
    };
    for (const [name, text] of Object.entries(expected)) {
      await follow(page, name);
      await shows(page.getByRole("main"), text);
    }
    await inspect(page, "members-bare");
  });
});
