import { readFileSync } from "node:fs";
import { join } from "node:path";
import type { Page } from "playwright-core";
import { afterAll, beforeAll, expect, test } from "vitest";
import { inspect, sharedChromium } from "../support/chromium.js";
import { sharedDaemon } from "../support/daemon.js";
import { GitServer } from "../support/git-server.js";
import { BUBBLEWRAP, CHROMIUM, describeNeeding, GIT } from "../support/needs.js";
import { sharedUpstream } from "../support/upstream-server.js";

const PULL = { html_url: "https://github.example/acme/shop/pull/1" };
const REPO = {
  name: "shop",
  full_name: "acme/shop",
  owner: { login: "acme" },
  html_url: "https://github.example/acme/shop",
};
const GITHUB: Record<string, unknown> = {
  "GET /user/repos": [REPO],
  "GET /repos/acme/shop/branches": [{ name: "main", commit: { sha: "abc" } }],
  "GET /repos/acme/shop/pulls": [],
  "POST /repos/acme/shop/pulls": PULL,
};

const button = (page: Page, name: string) => page.getByRole("button", { name, exact: true });
const link = (page: Page, name: string) => page.getByRole("link", { name, exact: true });
const field = (page: Page, name: string) => page.getByLabel(name, { exact: true });
const shows = (page: Page, text: string | RegExp) =>
  page.getByText(text, { exact: true }).filter({ visible: true }).first().waitFor();

async function submit(page: Page, name: string) {
  const dialog = page.getByRole("dialog");
  await dialog.getByRole("button", { name, exact: true }).click();
  await dialog.waitFor({ state: "detached" });
}

async function downloaded(page: Page, name: string) {
  const [download] = await Promise.all([page.waitForEvent("download"), button(page, name).click()]);
  return readFileSync(await download.path());
}

describeNeeding("tasks, sandboxes and workflows", [CHROMIUM, BUBBLEWRAP, GIT], () => {
  const server = new GitServer();
  beforeAll(() => server.start());
  afterAll(() => server.stop());
  const nightly = { cron: "0 3 * * *", target: { plugin: { name: "notes", operation: "list" } } };
  const github = sharedUpstream(({ method, path }) => ({ body: GITHUB[`${method} ${path}`] }));
  const daemon = sharedDaemon(() => ({
    env: { PATH: process.env.PATH ?? "" },
    overlay: {
      runtime: { providers: { bubblewrap: { default: true }, spare: { source: "bubblewrap" } } },
      providers: { workflow: {} },
      server: { tasks: { allowedHosts: ["127.0.0.1"], github: { url: server.url } } },
      plugins: { github: { source: "github", surfaces: { rest: { baseUrl: github.url } } } },
      workflows: { schedules: { nightly } },
    },
  }));
  const open = sharedChromium();

  test("a task's log resumes after a reload, and its diff shows each kind of change", async () => {
    await daemon.client.connections.connectManual({ integration: "github", credential: "dummy" });
    server.create("acme/shop", {
      "README.md": "# Shop\n\nIt sels things.\nRun it with npm start.\n",
      "notes.txt": "Ship on Friday\n",
    });
    const { page } = await open();
    await page.goto(`${daemon.url}/tasks`);
    await link(page, "New task").click();
    await field(page, "Prompt").fill("Tidy the shop's README");
    await page.reload();
    const suggested = (value: string) =>
      page.locator(`datalist option[value="${value}"]`).waitFor({ state: "attached" });
    await suggested("acme/shop");
    await field(page, "Repository").fill("acme/shop");
    await suggested("main");
    await field(page, "Open a pull request on GitHub").check();
    await inspect(page, "task-new");
    await button(page, "Start the task").click();
    await shows(page, "Completed");

    const { id = "", sandboxId } = (await daemon.client.tasks.list()).items[0] ?? {};
    const command = [
      "sed -i 's/sels things/sells <b>things<\\/b>/' README.md",
      "mv notes.txt plan.txt; seq 500 > numbers.txt",
      "printf '\\0\\1' > logo.png; printf 'caf\\351\\n' > menu.txt",
    ].join("; ");
    const call = `call sandbox.exec ${JSON.stringify({ sandboxId, command })}`;
    await field(page, "Follow-up").fill(call);
    await button(page, "Send").click();
    await button(page, "Cancel the task").waitFor();
    await button(page, "Approve").waitFor();
    await button(page, "Cancel the task").click();
    await button(page, "Retry").click();
    await button(page, "Approve").waitFor();
    await page.reload();
    await button(page, "Approve").waitFor();
    await inspect(page, "task-approval");
    await button(page, "Approve").click();
    await shows(page, "Completed");
    await shows(page, /\(pushed\)$/);
    const log = () => page.getByRole("log").innerText();
    await expect.poll(log).toMatch(/← .*exitCode.*Pushed.*Completed\.\n$/s);
    expect((await log()).match(/^> Tidy the shop's README$/gm)).toHaveLength(1);
    expect(await page.getByRole("list", { name: "Steps" }).textContent()).toBe(
      "Check out: doneAgent: doneCommit: donePush: donePull request: done",
    );

    expect(await link(page, "Open on GitHub").getAttribute("href")).toBe(PULL.html_url);
    await link(page, "Changes (5)").click();
    const readme = page.getByRole("table", { name: "Changes to README.md" });
    await readme.getByRole("row", { name: "3 − It sels things." }).waitFor();
    await readme.getByRole("row", { name: "3 + It sells <b>things</b>." }).waitFor();
    for (const note of [/^Renamed from notes.txt/, /^A binary file/, /is not UTF-8/])
      await shows(page, note);
    await inspect(page, "task-diff");
    const numbers = page.getByRole("table", { name: "Changes to numbers.txt" });
    expect(await numbers.count()).toBe(0);
    await page.locator("summary", { hasText: "numbers.txt" }).click();
    await numbers.getByText("500").first().waitFor();
    const { diff, encoding } = await daemon.client.tasks.diff(id);
    expect(await downloaded(page, "Download the patch")).toEqual(Buffer.from(diff, encoding));
    await link(page, "Tasks").first().click();
    await link(page, "Tidy the shop's README").waitFor();
    await inspect(page, "tasks");
  });

  test("a sandbox runs and stops commands, keeps files, and is forked from a snapshot", async () => {
    const { page } = await open();
    const output = () => page.getByRole("log", { name: "Output" }).innerText();
    async function run(command: string, until: RegExp) {
      await field(page, "Command").fill(command);
      await field(page, "Command").press("Enter");
      await expect.poll(output).toMatch(until);
    }
    await page.goto(`${daemon.url}/sandboxes`);
    await button(page, "New sandbox").click();
    await field(page, "Name").fill("Scratch");
    await submit(page, "Create");
    await run("printf '\\033[32mgreen\\033[0m\\n'; exit 3", /\ngreen\nExit code 3 after/);
    await run("seq 100; sleep 600", /\n100\n$/);
    const hidden = "(box => box.scrollHeight - box.scrollTop - box.clientHeight)";
    expect(await page.evaluate(`${hidden}(document.querySelector("[role=log]"))`)).toBeLessThan(2);
    await button(page, "Stop").click();
    await expect.poll(output).toMatch(/Stopped\n$/);
    await field(page, "Command").press("ArrowUp");
    expect(await field(page, "Command").inputValue()).toBe("seq 100; sleep 600");
    await field(page, "In the background, as for a server").check();
    await run("sleep 600", /Started as process \d+/);
    await inspect(page, "sandbox");

    await link(page, "Files").click();
    await button(page, "New folder").click();
    await field(page, "Name").fill("50%25 & more");
    await submit(page, "Create");
    await link(page, "50%25 & more").click();
    await button(page, "Upload").click();
    const buffer = Buffer.from("<h1>Grüße</h1>\n");
    const files = ["page.html", "old.html"].map((name) => ({
      name,
      mimeType: "text/html",
      buffer,
    }));
    await page.getByRole("dialog").getByLabel("Files").setInputFiles(files);
    await submit(page, "Upload");
    await inspect(page, "sandbox-files");
    await button(page, "Delete old.html").click();
    await submit(page, "Delete");
    expect(await downloaded(page, "Download page.html")).toEqual(buffer);
    await button(page, "page.html").click();
    await shows(page, "<h1>Grüße</h1>");
    await page.keyboard.press("Escape");

    await link(page, "Ports").click();
    await button(page, "Make a link").click();
    expect(await link(page, "Open port 8000").getAttribute("href")).toContain("/ports/");
    await inspect(page, "sandbox-ports");
    await link(page, "History").click();
    await page.getByRole("cell", { name: /^Exit code 3/ }).waitFor();
    await button(page, "Suspend").click();
    await button(page, "Resume").click();
    await button(page, "Suspend").waitFor();
    await button(page, "Take a snapshot").click();
    await link(page, "See your snapshots").waitFor();
    await inspect(page, "sandbox-history");
    await link(page, "See your snapshots").click();
    await button(page, "Start from it").click();
    await inspect(page, "sandbox-new");
    await submit(page, "Create");
    await run("ls 50*", /\npage.html\nExit code 0/);
    await button(page, "Delete").click();
    await submit(page, "Delete");
    await shows(page, "Terminated");
    await link(page, "Sandboxes").first().click();
    await link(page, "Scratch").waitFor();
    await inspect(page, "sandboxes");
    await link(page, "Snapshots").click();
    await button(page, "Delete").click();
    await submit(page, "Delete");
    await shows(page, "No snapshots yet");
  });

  test("a comparison is charted, and a routed sandbox says why it is where it is", async () => {
    const { page } = await open();
    await page.goto(`${daemon.url}/sandboxes`);
    await link(page, "Compare").click();
    await field(page, "What to time").selectOption("A longer session");
    await button(page, "Run the comparison").click();
    await page.getByRole("progressbar", { name: "bubblewrap" }).waitFor();
    await inspect(page, "compare-running");
    await button(page, "Stop").click();
    await shows(page, "The comparison was stopped.");
    // The subject's one place is free once a test of theirs is let in.
    const isLetIn = () =>
      daemon.client.sandboxes.stressTest({ sampleSize: 1 }).then(Boolean, () => false);
    await expect.poll(isLetIn).toBe(true);

    await field(page, "What to time").selectOption("Starting a sandbox");
    await field(page, "Samples of each runtime").fill("3");
    await button(page, "Run the comparison").click();
    await page.getByRole("row", { name: /^bubblewrap Passed 3 of 3/ }).waitFor();
    expect(await page.getByRole("figure").innerText()).toMatch(/spare\s+Median [\d.]+ m?s/);
    await inspect(page, "compare");

    await button(page, "New sandbox").click();
    await field(page, "Routing policy").selectOption("Fastest");
    await inspect(page, "sandbox-new-routed");
    await submit(page, "Create");
    const why = await page
      .getByRole("region", { name: /^Why it is on (bubblewrap|spare)$/ })
      .innerText();
    const { routing } = await daemon.client.sandboxes.get(page.url().split("/").at(-1) ?? "");
    expect(routing?.mode).toBe("fastest");
    expect(why).toContain(routing?.primaryReason);
    await inspect(page, "sandbox-routed");
  });

  test("a published event fires a trigger, whose run shows its result", async () => {
    const { page } = await open();
    await page.goto(`${daemon.url}/workflows/triggers`);
    await link(page, "New trigger").click();
    await field(page, "Event type").fill("deploy.finished");
    await field(page, "Plugin").selectOption("notes");
    await field(page, "Operation").selectOption("add");
    await field(page, "text").fill("Deployed");
    await inspect(page, "trigger-new");
    await button(page, "Edit as JSON").click();
    const input = { text: { $workflow: "/trigger/event/data/version" } };
    await field(page, "Input as JSON").fill(JSON.stringify(input));
    await button(page, "Create the trigger").click();
    await link(page, "Edit").click();
    await field(page, "Source").fill("ci");
    await button(page, "Save").click();
    await button(page, "Publish an event").click();
    await field(page, "Data as JSON").fill('{"version": "v1.4"}');
    await submit(page, "Publish");
    await shows(page, "Succeeded");
    await inspect(page, "trigger");
    await link(page, "notes.add").click();
    expect(await page.getByRole("region", { name: "Result" }).innerText()).toContain("v1.4");
    await inspect(page, "run");
  });

  test("an agent's run leads to its chat, and can be canceled", async () => {
    const { workflows } = daemon.client;
    const target = { agent: { prompt: "scenario:clarify" } };
    await workflows.triggers.create({ match: { type: "review" }, target });
    await workflows.publish({ type: "review" });
    const { page } = await open();
    await page.goto(`${daemon.url}/workflows/runs`);
    await field(page, "Status").selectOption("running");
    await link(page, "Agent: scenario:clarify").click();
    const href = await link(page, "Open the chat").getAttribute("href");
    const [run] = (await workflows.runs.list({ status: "running" })).items;
    expect(href).toBe(`/chat/${run?.sessionId}`);
    await button(page, "Cancel the run").click();
    await shows(page, "Canceled");
  });

  test("a wrong cron expression is explained and loses nothing, and the config's are read-only", async () => {
    const { page, allow } = await open({ timezoneId: "Europe/Paris" });
    allow(/400 .*workflow\/schedules/);
    await page.goto(`${daemon.url}/workflows`);
    await link(page, "New schedule").click();
    await field(page, "Prompt an agent").check();
    await field(page, "Prompt").fill("Sum up yesterday's notes");
    await field(page, "notes").check();
    await field(page, "Cron expression").fill("0 25 * * *");
    await button(page, "Create the schedule").click();
    expect(await page.getByRole("alert").innerText()).toContain("has a wrong hour");
    await inspect(page, "schedule-new");
    await field(page, "How often").selectOption("Mondays at 09:00");
    await button(page, "Create the schedule").click();
    await expect.poll(() => page.getByText(/^Mon, .*09:00$/).count()).toBe(3);
    await inspect(page, "schedule");
    await button(page, "Pause").click();
    await button(page, "Resume").waitFor();
    await link(page, "Edit").click();
    await field(page, "How often").selectOption("Every hour");
    await button(page, "Save").click();
    await button(page, "Resume").waitFor();
    const { items } = await daemon.client.workflows.schedules.list();
    expect(items.find(({ managed }) => !managed)).toMatchObject({
      ...{ cron: "0 * * * *", timezone: "Europe/Paris", paused: true },
      target: { agent: { prompt: "Sum up yesterday's notes", toolRefs: [{ plugin: "notes" }] } },
    });
    await button(page, "Delete").click();
    await submit(page, "Delete");
    await link(page, "0 3 * * *").waitFor();
    await inspect(page, "schedules");
    await link(page, "0 3 * * *").click();
    await shows(page, /comes from the daemon's config/);
    expect(await page.getByRole("button", { name: /Pause|Delete/ }).count()).toBe(0);
  });

  test("a runtime that does not work says why, wherever a sandbox is needed", async () => {
    const bubblewrap = { config: { bwrapPath: join(daemon.home, "absent") } };
    await daemon.restart("SIGTERM", { overlay: { runtime: { providers: { bubblewrap } } } });
    const { page } = await open();
    await page.goto(`${daemon.url}/sandboxes`);
    await shows(page, /^The runtime bubblewrap does not work: .*absent/);
    expect(await button(page, "New sandbox").isDisabled()).toBe(true);
    await inspect(page, "sandboxes-no-runtime");
    await link(page, "Tasks").click();
    await link(page, "New task").click();
    await shows(page, "No sandbox can be started.");
  });
});
