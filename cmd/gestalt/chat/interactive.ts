import type { EventEmitter } from "node:events";
import type { Interaction } from "gestaltd/client";
import { parseAnswer } from "../agent/interaction-prompt.js";
import { promptOf } from "../agent/message-text.js";
import { explain } from "../failure.js";
import { type Input, type KeySource, listenToKeys } from "../terminal/keyboard.js";
import { oneLine, sanitize } from "../terminal/sanitize.js";
import { type Display, EMPTY_FRAME, Screen } from "../terminal/screen.js";
import type { Conversation } from "./conversation.js";
import { Editor, MAX_DRAFT } from "./editor.js";
import { frameOf, SPINNER_INTERVAL_MS } from "./frame.js";
import { LiveTurn } from "./live-turn.js";
import { completions, describe, type Entry, isCommand, runCommand } from "./slash-commands.js";
import { Transcript } from "./transcript.js";

const FRAME_INTERVAL_MS = 25;
const MAX_NAME = 40;
const REPLAYED_TURNS = 10;
const MAX_QUEUED = 20;
const CONFIRM_QUIT = "Ctrl-C again leaves the chat";

const KEYS: readonly Entry[] = [
  ["Enter", "Send; during a turn, send after it"],
  ["Ctrl-J, Alt-Enter", "New line; so is \\ and Enter"],
  ["Up, Down", "Earlier messages"],
  ["Tab", "Complete a command"],
  ["Ctrl-C", "Cancel the turn, or clear the input"],
  ["Ctrl-D", "Leave the chat"],
];

export interface Tty {
  readonly keys: KeySource;
  readonly display: Display & Pick<EventEmitter, "on" | "off">;
  readonly coloured: boolean;
  /** Stops the process as Ctrl-Z does, and returns once it is continued. */
  suspend(): void;
}

/** The chat on a terminal. It does one thing at a time, and queues what is entered meanwhile. */
export class InteractiveChat {
  readonly #conversation: Conversation;
  readonly #tty: Tty;
  readonly #screen: Screen;
  readonly #transcript: Transcript;
  readonly #ending = new AbortController();
  readonly #draft = new Editor();
  /** Apart from the draft, so that nothing typed before a question can be taken as its answer. */
  #reply: { to: Interaction; editor: Editor } | undefined;
  readonly #queue: string[] = [];
  #turn: LiveTurn | undefined;
  #warning: string | undefined;
  #nextFrame: NodeJS.Timeout | undefined;
  #wake = () => {};
  #releaseKeys = () => {};

  constructor(conversation: Conversation, tty: Tty) {
    this.#conversation = conversation;
    this.#tty = tty;
    this.#screen = new Screen(tty.display, tty.coloured);
    this.#transcript = new Transcript(this.#screen);
  }

  async run(opening: string[] = []): Promise<void> {
    const { keys, display } = this.#tty;
    const quit = () => this.quit();
    const redraw = () => this.#draw();
    const spin = () => this.#turn && !this.#turn.request && this.#changed();
    const spinner = setInterval(spin, SPINNER_INTERVAL_MS);
    keys.on("end", quit);
    display.on("resize", redraw);
    this.#takeKeys();
    try {
      this.#transcript.entries(describe(this.#conversation));
      await this.#attempt(() => this.#replay());
      if (opening.length > 0) await this.#attempt(() => this.#send(opening));
      while (!this.#ending.signal.aborted) await this.#attempt(() => this.#serveQueue());
    } finally {
      clearInterval(spinner);
      clearTimeout(this.#nextFrame);
      keys.off("end", quit);
      display.off("resize", redraw);
      this.#screen.draw(EMPTY_FRAME);
      this.#releaseKeys();
    }
  }

  quit(): void {
    this.#ending.abort();
    this.#wake();
  }

  async #attempt(work: () => Promise<void>): Promise<void> {
    if (this.#ending.signal.aborted) return;
    this.#changed();
    await work().catch((error) => {
      if (!this.#ending.signal.aborted) this.#transcript.failure(explain(error));
      else this.#transcript.notice("The turn goes on without you.", "yellow");
    });
  }

  async #serveQueue(): Promise<void> {
    const text = this.#queue.shift();
    if (text === undefined) return new Promise((resolve) => (this.#wake = resolve));
    if (!isCommand(text)) return this.#send([text]);

    const { id } = this.#conversation.session;
    this.#transcript.message(text);
    const reply = await runCommand(this.#conversation, text);
    if (reply === "quit") return this.quit();
    this.#transcript.entries(reply);
    if (text.trim() === "/help") this.#transcript.entries(KEYS);
    if (this.#conversation.session.id !== id) await this.#replay();
  }

  /** Shows the session's last turns, and follows any that has not ended. */
  async #replay(): Promise<void> {
    const { client, session } = this.#conversation;
    if (!session.lastTurnAt) return;
    const [{ items }, me] = await Promise.all([
      client.agent.turns.list(session.id, { limit: REPLAYED_TURNS + 1 }),
      client.auth.me(),
    ]);
    if (items.length > REPLAYED_TURNS) {
      this.#transcript.notice(
        `For earlier turns: gestalt agent sessions transcript ${session.id}`,
        "dim",
      );
    }
    for (const turn of items.slice(0, REPLAYED_TURNS).reverse()) {
      const text = sanitize(promptOf(turn));
      const { subjectId, displayName } = turn.createdBy;
      const isOwn = !subjectId || subjectId === me.subjectId;
      const other = isOwn ? undefined : oneLine(displayName || subjectId, MAX_NAME);
      if (other === undefined) this.#draft.remember(text);
      else this.#transcript.notice(`${other} wrote:`, "dim");
      this.#transcript.message(text);
      await this.#follow(turn.id, other);
    }
  }

  #send(messages: string[]): Promise<void> {
    for (const text of messages) this.#transcript.message(text);
    return this.#follow(messages);
  }

  async #follow(turn: string | string[], other?: string): Promise<void> {
    const surroundings = {
      conversation: this.#conversation,
      transcript: this.#transcript,
      signal: this.#ending.signal,
      other,
      changed: () => this.#changed(),
    };
    this.#turn = new LiveTurn(surroundings, turn);
    await this.#turn.follow().finally(() => (this.#turn = undefined));
  }

  get #editor(): Editor {
    const request = this.#turn?.request;
    if (!request) return this.#draft;
    if (this.#reply?.to.id !== request.id) this.#reply = { to: request, editor: new Editor() };
    return this.#reply.editor;
  }

  #takeKeys(): void {
    const { keys, display } = this.#tty;
    this.#releaseKeys = listenToKeys(keys, display, MAX_DRAFT, (input) => {
      this.#warning = this.#handle(input);
      this.#changed();
    });
  }

  /** Gives a warning to show, if there is one. */
  #handle(input: Input): string | undefined {
    const editor = this.#editor;
    if ("text" in input) {
      if (editor.insert(input.text)) return undefined;
      return `That does not fit: a message has at most ${MAX_DRAFT} characters`;
    }
    const { key } = input;
    if (key === "return") return editor.continueLine() ? undefined : this.#submit(editor);
    if (key === "ctrl-c") return this.#interrupt();
    if (key === "ctrl-d" && editor.text === "") this.quit();
    else if (key === "ctrl-l") this.#screen.clear();
    else if (key === "ctrl-z") this.#suspend();
    else if (key === "tab") editor.text = completions(editor.text)[0]?.name ?? editor.text;
    else editor.press(key);
    return undefined;
  }

  #submit(editor: Editor): string | undefined {
    const text = editor.text.trimEnd();
    const request = this.#turn?.request;
    if (text === "") return undefined;
    if (text === "/quit" || text === "/exit") {
      this.quit();
    } else if (request) {
      const resolution = parseAnswer(request, text);
      if (!resolution) return "Type y to approve, a to approve for the session, or n to deny";
      void this.#turn?.answer(request, resolution);
    } else {
      if (this.#queue.length === MAX_QUEUED) return `At most ${MAX_QUEUED} messages can wait`;
      this.#queue.push(text);
      editor.remember(text);
      editor.text = "";
      this.#wake();
    }
    return undefined;
  }

  #interrupt(): string | undefined {
    const draft = this.#draft;
    if (this.#turn?.canceling || this.#warning === CONFIRM_QUIT) {
      this.quit();
    } else if (this.#turn?.cancelable) {
      void this.#turn.cancel();
      // What was to follow the turn may no longer make sense, so it is handed back.
      draft.text = [...this.#queue.splice(0), draft.text].filter(Boolean).join("\n");
    } else if (draft.text === "") {
      return CONFIRM_QUIT;
    } else {
      draft.remember(draft.text);
      draft.text = "";
    }
    return undefined;
  }

  #suspend(): void {
    this.#screen.draw(EMPTY_FRAME);
    this.#releaseKeys();
    this.#tty.suspend();
    this.#takeKeys();
  }

  #changed(): void {
    this.#nextFrame ??= setTimeout(() => this.#draw(), FRAME_INTERVAL_MS);
  }

  #draw(): void {
    clearTimeout(this.#nextFrame);
    this.#nextFrame = undefined;
    const state = {
      turn: this.#turn,
      editor: this.#editor,
      queue: this.#queue,
      warning: this.#warning,
    };
    this.#screen.draw(frameOf(state, this.#screen.width, this.#screen.height));
  }
}
