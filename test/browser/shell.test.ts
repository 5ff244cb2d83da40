import { join } from "node:path";
import { gzipSync } from "node:zlib";
import type { Page } from "playwright-core";
import { expect, test } from "vitest";
import { inspect, sharedChromium } from "../support/chromium.js";
import { sharedDaemon } from "../support/daemon.js";
import { CHROMIUM, describeNeeding } from "../support/needs.js";
import { sharedOidcServer } from "../support/oidc-server.js";
import { writeBundle } from "../support/ui-bundle.js";

const ADA = { email: "ada@example.com", name: "Ada" };
const BOB = { email: "bob@example.com", name: "Bob" };

const link = (page: Page, name: string) => page.getByRole("link", { name, exact: true });
const button = (page: Page, name: string | RegExp) =>
  page.getByRole("button", { name, exact: true });
const heading = (page: Page, name: string) => page.getByRole("heading", { name, exact: true });
const focused = (page: Page) =>
  page.evaluate("document.activeElement.ariaLabel ?? document.activeElement.textContent");

describeNeeding("the console's frame", [CHROMIUM], () => {
  const oidc = sharedOidcServer();
  const daemon = sharedDaemon(() => {
    const index =
      "<style>p{color:red}</style><p></p><script>document.querySelector('p').append('Report')</script>";
    const reports = writeBundle(join(daemon.home, "reports"), {
      "index.html": `<link rel=icon href="data:,">${index}`,
    });
    return {
      overlay: {
        server: { admin: { authorizationPolicy: "staff" } },
        authorization: { policies: { staff: { members: [{ email: ADA.email, role: "admin" }] } } },
        providers: {
          authentication: {
            sso: { source: "oidc", config: { ...oidc.config, displayName: "Acme" } },
          },
          ui: {
            second: { source: "console", path: "/tools/console" },
            reports: { source: reports, path: "/reports", authorizationPolicy: "staff" },
          },
        },
      },
    };
  });
  const openTab = sharedChromium();

  /** Opens a page of the console, and logs in from it. */
  async function logIn(path: string, account = ADA) {
    const tab = await openTab();
    await tab.page.goto(daemon.url + path);
    await link(tab.page, "Log in with Acme").click();
    await oidc.answer(tab.page, account);
    await tab.page.getByText(account.name).first().waitFor();
    return tab;
  }

  test("a login ends at the page that asked for it, and a logout ends the session", async () => {
    const { page } = await openTab();
    await page.goto(`${daemon.url}/tokens?from=mail`);
    await heading(page, "Log in").waitFor();
    await inspect(page, "login");
    await link(page, "Log in with Acme").click();
    await oidc.answer(page, ADA);
    await heading(page, "API tokens").waitFor();
    expect(page.url()).toBe(`${daemon.url}/tokens?from=mail`);

    await link(page, "Administration").click();
    await page.waitForURL("**/admin/overview");
    await link(page, "Back to the console").click();
    // A read that the logout overtakes would be logged as a 401.
    await page.waitForURL("**/chat", { waitUntil: "networkidle" });
    const cookie = (await page.context().cookies()).find(({ name }) => name === "session_token");
    await button(page, "Log out").click();
    await heading(page, "Log in").waitFor();
    await expect(daemon.as(cookie.value).client.auth.me()).rejects.toThrow("not valid");
  });

  test("the first page needs less than 250 kB of gzipped script", async () => {
    const { page } = await logIn("/tokens");
    const fresh = await page.context().newPage();
    const scripts: Promise<Buffer>[] = [];
    fresh.on(
      "response",
      (response) => response.url().endsWith(".js") && scripts.push(response.body()),
    );
    await fresh.goto(daemon.url);
    await fresh.getByRole("main").getByRole("textbox").first().waitFor();
    const sizes = (await Promise.all(scripts)).map((script) => gzipSync(script).length);
    const total = sizes.reduce((sum, size) => sum + size, 0);
    console.info(`the first page has ${total} bytes of gzipped script`);
    expect(total).toBeGreaterThan(50_000);
    expect(total).toBeLessThan(250_000);
  });

  test("someone who is no administrator is told so, and what is not set up is explained", async () => {
    const { page } = await logIn("/admin/users", BOB);
    await heading(page, "This is for administrators").waitFor();
    await inspect(page, "not-administrator");
    await page.goto(`${daemon.url}/sandboxes`);
    await heading(page, "This is not set up").waitFor();
    const menu = await page.getByRole("banner").getByRole("link").allTextContents();
    expect(menu).toEqual(["Chat", "Plugins", "API tokens", "API reference"]);
    await inspect(page, "not-set-up");
  });

  test("under a sub-path, by keyboard, on a phone and in the dark", async () => {
    const { page } = await logIn("/tools/console/tokens");
    await heading(page, "API tokens").waitFor();
    await page.keyboard.press("Tab");
    expect(await focused(page)).toBe("Skip to the content");
    for (const key of ["Tab", "Tab", "Enter"]) await page.keyboard.press(key);
    await page.waitForURL(`${daemon.url}/tools/console/plugins`);
    await button(page, "Skip to the content").press("Enter");
    expect(await page.evaluate("document.activeElement.tagName")).toBe("MAIN");

    await button(page, /^Theme/).press("Enter");
    await page.reload();
    await heading(page, "Plugins").waitFor();
    expect(await page.evaluate("getComputedStyle(document.body).backgroundColor")).toBe(
      "rgb(21, 23, 28)",
    );

    await page.setViewportSize({ width: 390, height: 780 });
    await link(page, "API tokens").waitFor({ state: "hidden" });
    await button(page, "Menu").click();
    await link(page, "API tokens").press("Escape");
    expect(await focused(page)).toBe("Menu");
    await button(page, "Menu").click();
    await inspect(page, "menu");
    await page.setViewportSize({ width: 390, height: 780 });
    await link(page, "API tokens").click();
    await heading(page, "API tokens").waitFor();
    expect(await button(page, "Menu").getAttribute("aria-expanded")).toBe("false");
  });

  test("a guarded bundle sends the browser to the login, which may be declined, and then runs", async () => {
    const { page, allow } = await openTab();
    allow(/status of 40[13].*login\/callback/);
    await page.goto(`${daemon.url}/reports/2024`);
    // To give no account is to decline.
    await page.getByLabel("Who are you?").press("Enter");
    await heading(page, "You are not logged in").waitFor();
    await link(page, "Try again").click();
    await page.getByLabel("Who are you?").waitFor();
    await page.goto(`${daemon.url}/reports/2024`);
    await oidc.answer(page, ADA);
    await page.getByText("Report", { exact: true }).waitFor();
    expect(page.url()).toBe(`${daemon.url}/reports/2024`);
  });

  test("neither a restart nor the end of the login loses what was typed", async () => {
    const { page, allow } = await logIn("/chat");
    allow(/ERR_CONNECTION|ERR_EMPTY_RESPONSE|status of 401/);
    const comeBack = () => page.evaluate("window.dispatchEvent(new Event('visibilitychange'))");
    const draft = page.getByRole("main").getByRole("textbox").last();
    await draft.fill("half a thought");
    await daemon.stop();
    await comeBack();
    const outage = page.getByText("The daemon is not answering");
    await outage.waitFor();
    await daemon.start();
    await outage.waitFor({ state: "hidden" });

    await page.evaluate("fetch('/api/v1/auth/logout', { method: 'POST' }).then(() => {})");
    await comeBack();
    await button(page, "Log in again").click();
    await inspect(page, "login-ended");
    const opened = page.context().waitForEvent("page");
    await link(page, "Log in with Acme").click();
    await oidc.answer(await opened, ADA);
    await button(await opened, "Log out").waitFor();
    await comeBack();
    await button(page, "Log in again").waitFor({ state: "hidden" });
    expect(await draft.inputValue()).toBe("half a thought");
  });

  test("without a browser login a token serves one tab, also on the management listener", async () => {
    await daemon.restart("SIGTERM", {
      overlay: {
        server: { management: { port: 0 }, admin: { authorizationPolicy: "staff" } },
        authorization: {
          policies: { staff: { members: [{ subjectID: "user:cy", role: "admin" }] } },
        },
        providers: { agent: null, authentication: { tokens: { source: "tokens" } } },
      },
    });
    const token = await daemon.token("--subject", "user:cy");
    const { page } = await openTab();
    const enter = async (text: string) => {
      await page.getByLabel("API token").fill(text);
      await button(page, "Log in").click();
    };
    await page.goto(daemon.url);
    await enter("gst_api_wrong");
    await page.getByRole("alert").getByText("This token is not valid").waitFor();
    await inspect(page, "login-token");
    await enter(token);
    await page.waitForURL("**/plugins");
    await page.reload();
    await heading(page, "Plugins").waitFor();
    const other = await page.context().newPage();
    await other.goto(daemon.url);
    await heading(other, "Log in").waitFor();
    await other.close();

    await link(page, "Administration").click();
    await enter(token);
    await page.waitForURL(`${daemon.management.url}/admin/overview`);
    for (const name of await page
      .getByRole("navigation", { name: "Main" })
      .getByRole("link")
      .allTextContents()) {
      await page.getByRole("navigation", { name: "Main" }).getByRole("link", { name }).click();
      await page.getByRole("heading", { level: 1 }).waitFor();
      await expect.poll(() => page.getByRole("status").getByText("Loading").count()).toBe(0);
    }
    await button(page, "Log out").click();
    await heading(page, "Log in").waitFor();
    expect((await daemon.as(token).client.auth.me()).subjectId).toBe("user:cy");
  });
});
