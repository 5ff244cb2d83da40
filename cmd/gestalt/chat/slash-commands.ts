import type { Session } from "gestaltd/client";
import { promptOf } from "../agent/message-text.js";
import { oneLine } from "../terminal/sanitize.js";
import { localTime } from "../terminal/table.js";
import { UsageError } from "../usage-error.js";
import { type Conversation, usedSessions } from "./conversation.js";

const LISTED_SESSIONS = 10;

/** A name and what it stands for. */
export type Entry = readonly [term: string, meaning: string];

interface SlashCommand {
  readonly name: string;
  /** How its help shows the argument. Without this it takes none. */
  readonly argument?: string;
  readonly summary: string;
  run(conversation: Conversation, argument: string): Promise<readonly Entry[] | "quit">;
}

const COMMANDS: readonly SlashCommand[] = [
  {
    name: "/help",
    summary: "List the commands",
    run: async () => COMMANDS.map(entryOf),
  },
  {
    name: "/session",
    argument: "[ID]",
    summary: "Show this session, or go to another",
    async run(conversation, id) {
      if (id) await conversation.switchTo(id);
      return describe(conversation);
    },
  },
  {
    name: "/sessions",
    summary: "List the sessions used last",
    async run(conversation) {
      const sessions = (await usedSessions(conversation.client)).slice(0, LISTED_SESSIONS);
      if (sessions.length === 0) return [["Sessions", "none has a message yet"]];
      return Promise.all(sessions.map((session) => summarize(conversation, session)));
    },
  },
  {
    name: "/new",
    summary: "Start a new session",
    async run(conversation) {
      await conversation.startAnew();
      return describe(conversation);
    },
  },
  {
    name: "/model",
    argument: "[NAME]",
    summary: "Show or change the model",
    async run(conversation, name) {
      if (name) conversation.model = name;
      return [modelEntry(conversation)];
    },
  },
  {
    name: "/tool",
    argument: "[PLUGIN[:OPERATION]]",
    summary: "Show the tools, or add one",
    async run(conversation, tool) {
      if (tool) await conversation.addTool(tool);
      return [toolsEntry(conversation)];
    },
  },
  { name: "/quit", summary: "Leave the chat", run: async () => "quit" },
];

/** A path such as /etc/hosts is a message, and so is anything after a space. */
export function isCommand(text: string): boolean {
  return /^\/[a-z]+( .*)?$/.test(text.trimEnd());
}

export async function runCommand(conversation: Conversation, text: string) {
  const [name = "", ...words] = text.trim().split(/\s+/);
  const command = COMMANDS.find((one) => one.name === (name === "/exit" ? "/quit" : name));
  if (!command) {
    throw new UsageError(
      `there is no ${name}; see /help, or begin with a space to send it as text`,
    );
  }
  if (words.length > (command.argument ? 1 : 0)) {
    throw new UsageError(`too many words; write ${entryOf(command)[0]}`);
  }
  return command.run(conversation, words[0] ?? "");
}

/** The commands that `text` is the start of. */
export function completions(text: string): { name: string; entry: Entry }[] {
  return COMMANDS.filter(({ name }) => text !== "" && name.startsWith(text)).map((command) => ({
    name: command.name,
    entry: entryOf(command),
  }));
}

export function describe(conversation: Conversation): Entry[] {
  return [["Session", conversation.session.id], modelEntry(conversation), toolsEntry(conversation)];
}

/** Entries with their terms padded to one width. */
export function aligned(entries: readonly Entry[]): Entry[] {
  const width = Math.max(...entries.map(([term]) => term.length));
  return entries.map(([term, meaning]) => [`${oneLine(term).padEnd(width)}  `, oneLine(meaning)]);
}

function entryOf({ name, argument, summary }: SlashCommand): Entry {
  return [argument ? `${name} ${argument}` : name, summary];
}

function modelEntry({ model, session }: Conversation): Entry {
  return ["Model", `${model ?? "the default"}, through ${session.provider}`];
}

function toolsEntry({ tools }: Conversation): Entry {
  return ["Tools", ["all that only read", ...tools].join(", ")];
}

async function summarize({ client }: Conversation, session: Session): Promise<Entry> {
  const [turn] = (await client.agent.turns.list(session.id, { limit: 1 })).items;
  const label = session.clientRef ?? (turn ? promptOf(turn) : "");
  return [session.id, `${localTime(session.lastTurnAt)?.slice(5, -3)} ${oneLine(label, 26)}`];
}
