import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import axe from "axe-core";
import { type Browser, type BrowserContextOptions, chromium, type Page } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";

const DESKTOP = { width: 1280, height: 800 };
const PHONE = { width: 390, height: 780 };

export interface Tab {
  readonly page: Page;
  /** Accepts the console errors that match, such as the one that a browser logs for each 401. */
  allow(pattern: RegExp): void;
}

/**
 * One Chromium for the tests of a file. It can reach only loopback. Gives the function that opens
 * a tab with no cookies; the test fails if that tab logs an error, or asks another host for anything.
 */
export function sharedChromium(): (options?: BrowserContextOptions) => Promise<Tab> {
  let home: string;
  let browser: Browser;
  beforeAll(async () => {
    home = mkdtempSync(join(tmpdir(), "gestalt-chromium-"));
    browser = await chromium.launch({
      executablePath: execFileSync("sh", ["-c", "command -v chromium"], {
        encoding: "utf8",
      }).trim(),
      env: { HOME: home, PATH: "/usr/bin:/bin" },
      args: [
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
        "--no-proxy-server",
        "--disable-gpu",
      ],
    });
  });
  afterAll(async () => {
    await browser?.close();
    rmSync(home, { recursive: true, force: true, maxRetries: 5 });
  });
  return async (options) => {
    const context = await browser.newContext({ viewport: DESKTOP, locale: "en-US", ...options });
    context.setDefaultTimeout(20_000);
    const [errors, allowed]: [string[], RegExp[]] = [[], []];
    context.on("console", (message) => {
      if (message.type() === "error") errors.push(`${message.text()} (${message.location().url})`);
    });
    context.on("weberror", (failure) => errors.push(String(failure.error().stack)));
    context.on("request", (request) => {
      const { hostname } = new URL(request.url());
      if (!["", "127.0.0.1", "localhost"].includes(hostname)) errors.push(`asked ${hostname}`);
    });
    onTestFinished(async () => {
      await context.close();
      const unexpected = errors.filter((error) => !allowed.some((one) => one.test(error)));
      expect(unexpected, unexpected.join("\n")).toEqual([]);
    });
    return { page: await context.newPage(), allow: (pattern) => void allowed.push(pattern) };
  };
}

/**
 * Checks the page as it stands: no serious axe finding in light or dark, and nothing wider than a
 * phone. With SCREENSHOTS set to a folder, it saves NAME.png, NAME-dark.png and NAME-phone.png there.
 */
export async function inspect(page: Page, name: string): Promise<void> {
  const folder = process.env.SCREENSHOTS;
  const save = (suffix: string) =>
    folder && page.screenshot({ path: join(folder, `${name}${suffix}.png`), caret: "initial" });
  if (!(await page.evaluate("'axe' in window"))) await page.evaluate(axe.source);
  await save("");
  expect(await seriousFindings(page, {}), `axe on ${name}`).toEqual([]);

  await page.emulateMedia({ colorScheme: "dark" });
  await save("-dark");
  const inDark = await seriousFindings(page, { runOnly: ["color-contrast"] });
  expect(inDark, `axe on ${name}, in the dark`).toEqual([]);
  await page.emulateMedia({ colorScheme: "light" });

  await page.setViewportSize(PHONE);
  await save("-phone");
  const excess = `Math.max(...[...document.querySelectorAll("html, main, dialog[open]")].map(
    (element) => element.scrollWidth - element.clientWidth))`;
  await expect.poll(() => page.evaluate(excess), { message: `${name} on a phone` }).toBe(0);
  await page.setViewportSize(DESKTOP);
}

async function seriousFindings(page: Page, options: axe.RunOptions): Promise<string[]> {
  const all = JSON.stringify({ ...options, resultTypes: ["violations"] });
  const violations = await page.evaluate<axe.Result[]>(
    `axe.run(${all}).then(({ violations }) => violations)`,
  );
  return violations
    .filter(({ impact }) => impact === "serious" || impact === "critical")
    .flatMap(({ id, nodes }) => nodes.map((node) => `${id}: ${node.html}\n${node.failureSummary}`));
}
