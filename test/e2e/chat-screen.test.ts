import { EventEmitter } from "node:events";
import { PassThrough } from "node:stream";
import xterm from "@xterm/headless";
import { afterAll, expect, it, onTestFinished } from "vitest";
import { type ChatFlags, Conversation } from "../../cmd/gestalt/chat/conversation.js";
import { InteractiveChat } from "../../cmd/gestalt/chat/interactive.js";
import { sharedDaemon, startDaemon } from "../support/daemon.js";
import { chunk, events, says, startModelServer } from "../support/model-server.js";
import { pendingInteraction, startTurn } from "../support/turns.js";

const models = await startModelServer();
afterAll(() => models.close());
const config = { endpoints: { chat: { api: "openai-compatible", ...models.endpoints.chat } } };
const daemon = sharedDaemon({ overlay: { providers: { agent: { simple: { config } } } } });

const ADD = 'call notes.add {"text":"milk"}\r';
const IDLE = /or \/help$/;
const [CTRL_C, CTRL_D, UP] = ["\x03", "\x04", "\x1b[A"];

/** The chat on an emulated terminal of 60 by 16. `text` is its scrollback and screen. */
async function openChat(flags: ChatFlags = {}, coloured = true, client = daemon.client) {
  const terminal = new xterm.Terminal({ cols: 60, rows: 16, allowProposedApi: true });
  const seen = { bytes: "", raw: false };
  const keys = Object.assign(new PassThrough(), { setRawMode: (raw: boolean) => (seen.raw = raw) });
  const display = Object.assign(new EventEmitter(), {
    columns: terminal.cols,
    rows: terminal.rows,
    write(text: string) {
      seen.bytes += text;
      terminal.write(text);
    },
  });
  const conversation = await Conversation.open(client, flags);
  const chat = new InteractiveChat(conversation, { keys, display, coloured, suspend() {} });
  const done = chat.run(flags.message);
  onTestFinished(() => {
    chat.quit();
    return done;
  });
  function text() {
    const { active } = terminal.buffer;
    const rows = Array.from({ length: active.length }, (_, row) => active.getLine(row));
    return rows
      .map((row) => row?.translateToString().trimEnd())
      .join("\n")
      .trimEnd();
  }
  return {
    seen,
    done,
    text,
    conversation,
    type: (input: string) => keys.write(input),
    shows: (expected: string | RegExp) => expect.poll(text, { timeout: 50_000 }).toMatch(expected),
    turns: async () => (await client.agent.turns.list(conversation.session.id)).items,
    resize(columns: number) {
      terminal.resize(columns, terminal.rows);
      display.columns = columns;
      display.emit("resize");
    },
  };
}

const stalls = (content: string) => events([chunk({ content })], "hang");
const saying = (...answers: Parameters<typeof models.model>) => ({
  model: `chat/${models.model(...answers).id}`,
  message: ["go"],
});

it("streams an answer taller than the screen, leaving each line once", async () => {
  const code = Array.from({ length: 40 }, (_, index) => `line ${index}`);
  const chat = await openChat(saying(stalls(`**Here**:\n\n\`\`\`\n${code.join("\n")}`)));
  await chat.shows(/line 39\n\n. Working/);
  chat.type(CTRL_C);
  await chat.shows(IDLE);
  expect(chat.text()).toContain(
    `› go\n\nHere:\n\n  ${code.join("\n  ")}\n\nCanceled: interrupted by the user\n\n› Type`,
  );
  expect(chat.seen.bytes).toContain("\x1b[1mHere");
  expect(chat.seen.bytes).not.toContain("\x1b[2J");
  expect(await chat.turns()).toMatchObject([{ status: "canceled" }]);
});

it("writes no colour when told not to, and no control character of a model or tool", async () => {
  const hostile = "a\x1b[2J\x1b]0;title\x07\x9b1m\r\u202eb";
  const chat = await openChat(saying(says(`${hostile} &#27;[31m \`${hostile}\``)), false);
  await chat.shows("`ab`");
  chat.type('/model scripted\rcall notes.echo {"text":"\\u001b[2J\\u009b1m\\u202e"}\r');
  await chat.shows("notes.echo returned");
  // biome-ignore lint/suspicious/noControlCharactersInRegex: these are the chat's own escapes
  const ownEscapes = /\x1b\[(\?\d+[hl]|\d+[AG]|[JK])|[\r\n]/g;
  expect(chat.seen.bytes.replace(ownEscapes, "")).not.toMatch(/[\p{Cc}\p{Bidi_Control}]/u);
});

it("names another member's turn, and leaves its approval to them", async () => {
  const providers = { authentication: { tokens: { source: "tokens" } } };
  const shared = await startDaemon({ overlay: { providers } });
  const ada = shared.as(await shared.token("--subject", "user:ada"));
  const ed = shared.as(await shared.token("--subject", "user:ed"));
  const turn = await startTurn(ada, ADD.trim(), { toolRefs: [{ plugin: "notes" }] });
  const session = turn.sessionId;
  await ada.client.agent.sessions.members.put(session, { subjectId: "user:ed", role: "editor" });
  const asked = await pendingInteraction(ada, turn.id);

  const eds = await openChat({ session }, true, ed.client);
  await eds.shows(/ada wrote:[\s\S]*Run notes.add[\s\S]*Waiting for ada · Ctrl-D leaves/);
  expect(eds.text()).not.toContain("approve");
  eds.type(`${UP}${CTRL_C}`);
  await eds.shows(/Ctrl-D leaves the chat\n›\n.*Ctrl-C/);
  const adas = await openChat({ session }, true, ada.client);
  await adas.shows(/then Enter$/);
  expect(adas.text()).not.toContain("wrote:");

  await ada.client.agent.interactions.resolve(turn.id, asked.id, { approved: true });
  await eds.shows(/approved\n\n✓ notes.add/);
});

it("denies with a reason, and approves for the session", async () => {
  const chat = await openChat({ tool: ["notes:add"] });
  chat.type(`${ADD}yes`);
  await chat.shows(/Run notes.add\?\n {2}\{\n {4}"text": "milk"\n {2}\}\n.*deny\n {2}› Type/);
  chat.type("\rmaybe\r");
  await chat.shows("Type y to approve");
  chat.type("\x15n not today\r");
  await chat.shows(/denied: not today\n\n✗ notes.add[\s\S]*› yes$/);
  chat.type(`\x15${ADD}`);
  await chat.shows(/then Enter$/);
  chat.type("a\r");
  await chat.shows(/approved for the session\n\n✓ notes.add[\s\S]*help$/);
  chat.type(ADD);
  await chat.shows(/(✓ notes.add[\s\S]*){2}help$/);
  expect(chat.text().match(/Run notes.add/g)).toHaveLength(2);
});

it("closes a question that is answered elsewhere", async () => {
  const chat = await openChat({ message: ["scenario:clarify"] });
  await chat.shows("Type your answer");
  const [turn] = await chat.turns();
  const [{ id }] = (await daemon.client.agent.interactions.list(turn.id)).items;
  await daemon.client.agent.interactions.resolve(turn.id, id, { response: "red" });
  await chat.shows(/use\?\n {2}↳ answered: red\n\nYou answered: red\n\n›.*help$/);
});

it("sends typed and pasted lines as one message, and recalls it", async () => {
  const chat = await openChat();
  chat.type("scenario:text\\\rtwo\n\x1b[200~三\r\tfour\x03\x1b[201~\r");
  await chat.shows(/at a time\.\n\n›.*help$/);
  expect(await chat.turns()).toMatchObject([
    { messages: [{ text: "scenario:text\ntwo\n三\n\tfour" }] },
  ]);
  chat.type(UP);
  await chat.shows(/› scenario:text\n {2}two\n {2}三\n {6}four$/);
});

it("hands queued messages back when the turn is canceled", async () => {
  const chat = await openChat(saying(stalls("Well")));
  chat.type("later\r");
  await chat.shows(/Well[\s\S]*next: later/);
  chat.type(CTRL_C);
  await chat.shows(/Canceled.*\n\n› later$/);
  expect(await chat.turns()).toHaveLength(1);
});

it("lays the text out again when the terminal narrows", async () => {
  const chat = await openChat(saying(stalls("one two three four five six seven eight nine ten")));
  await chat.shows("nine ten");
  chat.resize(30);
  await chat.shows("› go\n\none two three four five six\nseven eight nine ten\n\n");
  expect(chat.text().match(/Working/g)).toHaveLength(1);
});

it("restores the terminal on leaving, and comes back to the question that still waits", async () => {
  const first = await openChat({ message: ["scenario:text"] });
  first.type("scenario:clarify\r");
  await first.shows("Type your answer");
  first.type(CTRL_D);
  await first.done;
  expect(first.seen.raw).toBe(false);
  expect(first.seen.bytes.endsWith("\x1b[?2004l")).toBe(true);

  const second = await openChat();
  second.type(`/sess\t ${first.conversation.session.id}\r`);
  await second.shows(/› scenario:text\n\nThis is a reply[\s\S]*Type your answer/);
  second.type("blue\r");
  await second.shows("You answered: blue");
});

it("reconnects after the daemon is killed, and withdraws the abandoned text", async () => {
  const chat = await openChat(saying(stalls("First attempt"), says("Second attempt")));
  await chat.shows("First attempt");
  await daemon.stop("SIGKILL");
  await chat.shows("Reconnecting");
  await daemon.start();
  await chat.shows("› go\n\nThe turn resumed after an interruption.\n\nSecond attempt\n\n› Type");
});
