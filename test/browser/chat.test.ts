import type { Page } from "playwright-core";
import { afterAll, expect, test } from "vitest";
import { inspect, sharedChromium } from "../support/chromium.js";
import { sharedDaemon } from "../support/daemon.js";
import { calls, chunk, events, says, startModelServer } from "../support/model-server.js";
import { CHROMIUM, describeNeeding } from "../support/needs.js";
import { countTo, runTurn, startTurn } from "../support/turns.js";

const HOSTILE = `<img src=x onerror="document.title='owned'"><script>document.title='owned'</script>`;

const conversation = (page: Page) => page.getByRole("region", { name: "Conversation" });
const button = (page: Page, name: string | RegExp) =>
  page.getByRole("button", { name, exact: true });
const box = (page: Page) => page.getByRole("textbox", { name: "Message" });
const heard = (page: Page, text: string) =>
  page.getByRole("status").filter({ hasText: text }).waitFor({ state: "attached" });
const reply = (page: Page) => conversation(page).getByText(/^1 2 3/);

async function send(page: Page, text: string) {
  await box(page).fill(text);
  await box(page).press("Enter");
}

const models = await startModelServer();
afterAll(() => models.close());

describeNeeding("the console's chat", [CHROMIUM], () => {
  const config = { endpoints: models.endpoints };
  const daemon = sharedDaemon({ overlay: { providers: { agent: { simple: { config } } } } });
  const newTab = sharedChromium();

  async function open(sessionId?: string, token?: string) {
    const tab = await newTab(
      token ? { extraHTTPHeaders: { authorization: `Bearer ${token}` } } : {},
    );
    await tab.page.goto(`${daemon.url}/${sessionId ? `chat/${sessionId}` : ""}`);
    return tab;
  }

  test("an example leads to an approval, and a denied call does not run", async () => {
    const { page } = await open();
    const example = button(page, /^Save a note/);
    await example.waitFor();
    await page.getByText("Your chats will be listed here").waitFor();
    await inspect(page, "chat-new");
    await example.click();
    await heard(page, "Approval needed. Run notes.add?");
    await button(page, "Approve").click();
    await button(page, /Approved, done/).click();
    await heard(page, "The agent replied: notes.add returned");

    await send(page, 'call notes.add {"text": "Never"}');
    await button(page, "Deny…").click();
    await page.getByLabel("Reason").fill("Not today");
    await inspect(page, "chat-approval");
    await page.keyboard.press("Enter");
    await button(page, /Denied/).waitFor();
    await conversation(page)
      .getByText(/notes.add failed.*Not today/)
      .waitFor();
    const { body } = await daemon.client.plugins.invoke("notes", "list");
    expect(body).toMatchObject({ notes: [{ text: "Water the plants" }] });

    await button(page, "Rename").click();
    await page.getByLabel("Title").fill("Plants");
    await page.keyboard.press("Enter");
    await page.getByRole("link", { name: /^Plants/ }).waitFor();
    await button(page, "Archive").click();
    await page.getByText("This chat is archived").waitFor();
    await button(page, "Restore").click();
    await box(page).waitFor();
  });

  test("a question, folded reasoning, a failure and a cancel", async () => {
    const { page } = await open();
    await box(page).pressSequentially("Hi");
    await box(page).press("Shift+Enter");
    expect(await box(page).inputValue()).toBe("Hi\n");
    await send(page, "scenario:clarify");
    await page.getByLabel("Your answer").fill("teal");
    await page.reload();
    await button(page, "Answer").click();
    await heard(page, "You answered: teal");

    await send(page, "scenario:thinking");
    await heard(page, "finished thinking");
    const reasoning = page.getByText("The script calls for some reasoning");
    expect(await reasoning.count()).toBe(0);
    await button(page, "Reasoning").click();
    await reasoning.waitFor();

    await send(page, "scenario:error");
    await conversation(page).getByText("The turn failed").waitFor();
    await send(page, "scenario:stream 10000 100");
    await reply(page).waitFor();
    await button(page, "Stop").click();
    await conversation(page).getByText("The turn was canceled").waitFor();
    await inspect(page, "chat-endings");

    await button(page, "Tools: read-only").click();
    await page.getByLabel("The read-only operations").uncheck();
    await page.getByRole("checkbox", { name: /notes/i }).waitFor();
    await inspect(page, "chat-tools");
    await button(page, "Done").click();
    await send(page, "call notes.list");
    await heard(page, "This turn has no tool notes.list");
  });

  test("a reload and a restart in mid-stream double and drop nothing, and keep a draft", async () => {
    // The first attempt stays open until the daemon is killed.
    const half = events([chunk({ content: countTo(200) })], "hang");
    const { id } = models.model(half, says(countTo(400)));
    const { sessionId } = await startTurn(daemon, "Count", { model: `chat/${id}` });
    const { page, allow } = await open(sessionId);
    allow(/net::ERR_|status of 503/);
    await reply(page).waitFor();
    await box(page).fill("scenario:stream 150 20");
    await page.reload();
    expect(await reply(page).textContent()).toBe(countTo(200));

    await daemon.stop("SIGKILL");
    await page.getByText("Reconnecting").waitFor();
    await box(page).press("Enter");
    await page.getByRole("alert").waitFor();
    await daemon.start();
    await heard(page, "The agent replied");
    expect(await reply(page).textContent()).toBe(countTo(400));
    await page.getByText("Reconnecting").waitFor({ state: "detached" });

    await box(page).press("Enter");
    await reply(page).nth(1).waitFor();
    await page.reload();
    await conversation(page)
      .getByText(/^scripted ·/)
      .waitFor();
    expect(await reply(page).allTextContents()).toEqual([countTo(400), countTo(150)]);
    expect(await box(page).inputValue()).toBe("");
  });

  test("sending again after a lost reply makes no second turn", async () => {
    const { id } = await daemon.client.agent.sessions.create();
    const { page, allow } = await open(id);
    allow(/net::ERR_FAILED/);
    await page.route("**/turns", (route) => route.fetch().then(() => route.abort()), { times: 1 });
    await send(page, "scenario:text");
    await page.getByRole("alert").waitFor();
    await page.reload();
    await box(page).press("Enter");
    await expect.poll(() => box(page).inputValue()).toBe("");
    expect((await daemon.client.agent.turns.list(id)).items).toHaveLength(1);
  });

  test("a turn started elsewhere appears, and hostile Markdown and tool output stay text", async () => {
    const { id: sessionId } = await daemon.client.agent.sessions.create();
    const { page } = await open(sessionId);
    await page.getByText("Nothing has been said yet").waitFor();
    const markdown = [
      "## Findings &amp; more",
      HOSTILE,
      "[bad](javascript:alert(1)) [worse](data:text/html,x) [good](https://example.com/a)",
      "![pixel](https://example.com/pixel.png) and <b>inline</b>",
      "| Name | Count |\n| --- | ---: |\n| **Ferns** | 3 |",
      "- [x] one\n- `two`",
      "```html\n<i>code</i>\n```",
    ].join("\n\n");
    const usage = { prompt_tokens: 1200, completion_tokens: 34 };
    const echo = calls({ name: "notes_echo", arguments: JSON.stringify({ text: HOSTILE }) });
    const { id } = models.model(
      echo,
      events([chunk({ content: markdown }), { ...chunk({}, "stop"), usage }]),
    );
    await runTurn(daemon, HOSTILE, { sessionId, model: `chat/${id}` });
    await button(page, /^notes.echo/).click();
    const view = conversation(page);
    await view.getByRole("cell", { name: "Ferns" }).waitFor();
    await view.getByRole("heading", { name: "Findings & more" }).waitFor();
    await button(page, "Copy the output").waitFor();
    await view.getByText("1,200 tokens in, 34 out").waitFor();
    expect(await view.getByText(HOSTILE, { exact: true }).count()).toBe(2);
    expect(await view.locator("img, script, i, .markdown b").count()).toBe(0);
    const links = await view.getByRole("link").all();
    expect(await Promise.all(links.map((link) => link.getAttribute("href")))).toEqual([
      "https://example.com/a",
      "https://example.com/pixel.png",
    ]);
    await inspect(page, "chat-markdown");
  });

  test("a viewer of a shared chat can neither write nor approve", async () => {
    const [ada, bob] = await Promise.all(
      ["ada", "bob"].map((name) => daemon.token("--email", `${name}@example.com`)),
    );
    const { page } = await open(undefined, ada);
    await button(page, /^Save a note/).click();
    await button(page, "Share").click();
    await page.getByLabel("Email address or group").fill("bob@example.com");
    await button(page, "Add").click();
    await page.getByRole("cell", { name: "Viewer" }).waitFor();
    await inspect(page, "chat-members");

    const viewer = await open(undefined, bob);
    viewer.allow(/status of 40[34]/);
    await viewer.page.getByRole("link", { name: /Shared by/ }).click();
    await viewer.page.getByText(/Waiting for .* to answer/).waitFor();
    expect(await box(viewer.page).or(button(viewer.page, "Approve")).count()).toBe(0);
    await button(page, "Remove bob@example.com").click();
    await viewer.page.getByText("This chat is not here").waitFor();
  });

  test("a session of 5,000 events takes few requests and few elements, and follows its end", async () => {
    const { id: sessionId } = await daemon.client.agent.sessions.create();
    const lookUps = Array.from({ length: 3 }, () => ({ name: "notes_list" }));
    const words = Array.from({ length: 200 }, (_, at) => chunk({ content: `**word** ${at} ` }));
    // How many deltas are stored as one varies.
    let [count, turns] = [0, 0];
    while (count <= 5000 && ++turns < 100) {
      const { id } = models.model(calls(...lookUps), events([...words, chunk({}, "stop")]));
      count += (await runTurn(daemon, `Turn ${turns}`, { sessionId, model: `chat/${id}` })).events
        .length;
    }
    expect(count).toBeGreaterThan(5000);

    const { page } = await newTab();
    let reads = 0;
    page.on("request", (request) => (reads += Number(request.url().includes("/events"))));
    await page.goto(`${daemon.url}/chat/${sessionId}`);
    const view = conversation(page);
    const below = () => view.evaluate((one) => one.scrollHeight - one.scrollTop - one.clientHeight);
    await view.getByText("word 199").last().waitFor();
    await expect.poll(below).toBeLessThan(2);
    expect(reads).toBe(20);

    await view.press("Home");
    await expect.poll(() => view.evaluate((one) => one.scrollTop)).toBe(0);
    await button(page, "Show earlier messages").click();
    await expect.poll(() => view.evaluate((one) => one.scrollTop)).toBeGreaterThan(500);
    const wasFirst = view.getByText(`Turn ${turns - 19}`, { exact: true });
    await expect.poll(async () => (await wasFirst.boundingBox())?.y).toBeLessThan(300);
    expect(await view.locator("*").count()).toBeLessThan(2000);

    await runTurn(daemon, "scenario:stream 600 0", { sessionId });
    await heard(page, "The agent replied: 1 2 3");
    expect((await wasFirst.boundingBox())?.y).toBeGreaterThan(0);
    await button(page, "Jump to the end").click();
    await reply(page).waitFor();
    await send(page, "scenario:stream 900 1");
    await view.getByText(/899 900/).waitFor();
    await expect.poll(below).toBeLessThan(2);

    await send(page, "scenario:stream 20000 2");
    await view.getByText(/999 1000/).waitFor();
    await view.hover();
    await page.mouse.wheel(0, -300);
    await button(page, "Jump to the end").waitFor();
    await expect.poll(below).toBeGreaterThan(350);
    await button(page, "Stop").click();
  });
});
